import { createHash } from 'node:crypto';
import { runPage } from './browser/app';
import { createDeviceList } from './browser/device-list';
import { createGlance } from './browser/glance';
import { createKit } from './browser/kit';
import { createMessageLists } from './browser/message-lists';
import { createPatch } from './browser/patch';
import { STYLE } from './style';

const MAKERS = { createKit, createPatch, createGlance, createDeviceList, createMessageLists };

export type Makers = typeof MAKERS;

// The functions in browser/ travel as their source text, so each may use only its arguments and the language.
const makers = Object.entries(MAKERS).map(([name, make]) => `${name}: ${make.toString()}`);

/** With `keepNames`, the bundler wraps each inner function in a helper, which the browser then needs too. */
function nameKeeper(): string {
  const probe = (): object => ({ probe: () => undefined });
  const helper = /([\w$]+)\s*\(\s*\(\)/.exec(probe.toString())?.[1];
  return helper ? `const ${helper} = (named) => named;` : '';
}

const SCRIPT = `'use strict'; ${nameKeeper()} (${runPage.toString()})(window, { ${makers.join(',\n')} });`;

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  `script-src ${hashOf(SCRIPT)}`,
  `style-src ${hashOf(STYLE)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** The same for everyone: it holds no data and no key. The empty icon spares a request for one. */
export const PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Connector status</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<noscript>This page needs JavaScript. Add format=json to its address for the same data.</noscript>
<div id="page"></div>
<script>${SCRIPT}</script>
</body>
</html>
`;
