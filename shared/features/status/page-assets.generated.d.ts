// The build writes this module from status-page/: see scripts/status-page.mjs.
export const SCRIPT: string;
export const STYLE: string;
