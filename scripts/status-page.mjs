// Bundles status-page/ into the script and the stylesheet that the server puts inline in the page.
import { build } from 'esbuild';
import { resolve } from 'node:path';

const OUTPUT = 'shared/features/status/page-assets.generated.js';

async function bundle(entryPoint) {
  const { outputFiles, metafile } = await build({
    entryPoints: [entryPoint],
    bundle: true,
    minify: true,
    target: 'es2022',
    metafile: true,
    write: false,
  });
  return { text: outputFiles[0].text, inputs: Object.keys(metafile.inputs) };
}

/** `file` is the path and contents of the module that holds both, and `inputs` are the files that went into it. */
export async function generateStatusPage() {
  const [script, style] = await Promise.all(['status-page/main.tsx', 'status-page/style.css'].map(bundle));
  const code = `exports.SCRIPT = ${JSON.stringify(script.text)};\nexports.STYLE = ${JSON.stringify(style.text)};\n`;
  return { file: [resolve(OUTPUT), Buffer.from(code)], inputs: [...script.inputs, ...style.inputs] };
}
