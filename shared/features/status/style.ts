export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f3f5f8; --card: #fff; --inset: #f3f5f8; --line: #dde2ea; --text: #17202e; --muted: #586477;
  --ok: #11733f; --warning: #8f5400; --error: #bc2530; --busy: #1a5fcc; --idle: #586477;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e131b; --card: #171e29; --inset: #10161f; --line: #2b3544; --text: #e5eaf2; --muted: #9ba8bb;
    --ok: #52cf8b; --warning: #f0b650; --error: #ff8a8f; --busy: #7db2ff; --idle: #9ba8bb;
  }
}
.ok { --tone: var(--ok); }
.warning { --tone: var(--warning); }
.error { --tone: var(--error); }
.busy { --tone: var(--busy); }
.idle { --tone: var(--idle); }

* { box-sizing: border-box; margin: 0; }
body {
  background: var(--page); color: var(--text); overflow-wrap: anywhere;
  font: 15px/1.45 system-ui, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif;
}
#page { max-width: 1240px; margin: auto; padding: 20px clamp(10px, 3vw, 28px); }
:focus-visible { outline: 2px solid var(--busy); outline-offset: -2px; border-radius: 6px; }
h1 { font-size: 22px; letter-spacing: -0.01em; }
h2 { font-size: 17px; display: flex; flex-wrap: wrap; align-items: center; gap: 4px 10px; }
h3 { font-size: 13px; color: var(--muted); }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px; margin-bottom: 16px; }
#updated { margin-left: auto; }
main, .stack { display: grid; gap: 14px; align-content: start; grid-template-columns: minmax(0, 1fr); }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 12px; }
section > h2 { padding: 14px 16px 10px; }
section > .note, #notice:not(:empty) { margin: 0 16px 12px; }
#notice { color: var(--busy); }
.muted, .empty, figcaption { color: var(--muted); font-size: 13px; }
.empty { padding: 8px 16px 14px; }
.badge, .note { background: color-mix(in srgb, var(--tone) 11%, transparent); }
.badge {
  color: var(--tone); font-size: 12px; font-weight: 600; padding: 3px 10px; border-radius: 99px;
  white-space: nowrap;
}
.note { padding: 9px 12px; border-left: 3px solid var(--tone); border-radius: 6px; font-size: 14px; }

.tiles { display: grid; gap: 14px; grid-template-columns: repeat(2, 1fr); }
.tile { padding: 12px 16px; }
.tile dt { color: var(--muted); font-size: 13px; }
.tile dd { color: var(--tone, inherit); font-size: 28px; font-weight: 650; line-height: 1.2; }
.application { display: grid; gap: 14px 28px; padding: 16px; align-items: center; }
.findings { margin: 6px 0; padding-left: 18px; font-size: 14px; }
svg { display: block; width: 100%; height: 76px; }
rect { fill: var(--tone, var(--inset)); }
figcaption { display: flex; flex-wrap: wrap; gap: 2px 14px; margin-top: 6px; }
figcaption :first-child { margin-right: auto; }
.key::before {
  content: ''; display: inline-block; width: 9px; height: 9px; margin-right: 5px; border-radius: 2px;
  background: var(--tone);
}

.filters, footer, .line, label { display: flex; align-items: center; gap: 10px; }
.filters { padding: 0 16px 12px; }
label { gap: 6px; white-space: nowrap; font-size: 14px; min-height: 40px; }
#search, button {
  font: inherit; color: inherit; background: var(--inset); border: 1px solid var(--line); border-radius: 8px;
  padding: 8px 14px;
}
#search { flex: 1; min-width: 0; font-size: 16px; }
button { cursor: pointer; font-weight: 600; white-space: nowrap; }
button[aria-disabled] { opacity: 0.45; cursor: default; }
button[data-action='replay'] { background: var(--busy); border-color: var(--busy); color: var(--card); }
button:focus-visible { outline-offset: 2px; }
footer, .listener { padding: 10px 16px; border-top: 1px solid var(--line); }
footer > span, .line > :first-child { margin-right: auto; }

details { border-top: 1px solid var(--line); }
summary {
  display: flex; flex-wrap: wrap; align-items: center; gap: 2px 12px; position: relative; cursor: pointer;
  padding: 11px 16px 11px 34px; list-style: none;
}
summary::-webkit-details-marker { display: none; }
summary:hover { background: color-mix(in srgb, var(--text) 4%, transparent); }
summary::before {
  content: ''; position: absolute; left: 16px; top: 19px; width: 6px; height: 6px; rotate: -45deg;
  border: solid var(--muted); border-width: 0 2px 2px 0;
}
[open] > summary::before { rotate: 45deg; }
.name { flex: 1 1 5em; }
.name .muted { display: inline-block; white-space: pre-wrap; }
.when { white-space: nowrap; }
.reason { flex-basis: 100%; color: var(--error); font-size: 13px; }
.detail, .listener { display: grid; gap: 10px; grid-template-columns: minmax(0, 1fr); }
.detail { padding: 2px 16px 14px 34px; }
.facts { display: grid; grid-template-columns: max-content 1fr; gap: 3px 16px; font-size: 13px; }
.facts dt { color: var(--muted); }
pre {
  background: var(--inset); border-radius: 8px; padding: 10px 12px; max-height: 300px; overflow: auto;
  white-space: pre-wrap; font: 12.5px/1.5 ui-monospace, Consolas, 'Liberation Mono', monospace;
}
.timeline { list-style: none; padding: 0 0 0 4px; font-size: 13px; }
.timeline li { position: relative; padding: 0 0 6px 16px; border-left: 2px solid var(--line); }
.timeline li::before {
  content: ''; position: absolute; left: -5px; top: 5px; width: 8px; height: 8px; border-radius: 50%;
  background: var(--busy);
}

@media (max-width: 480px) {
  .detail { padding-left: 16px; }
  .name .muted { display: block; white-space: normal; }
}
@media (min-width: 860px) {
  main, .application { grid-template-columns: minmax(0, 6fr) minmax(0, 5fr); }
  #glance { grid-column: 1 / -1; }
  .tiles { grid-template-columns: repeat(4, 1fr); }
}
`;
