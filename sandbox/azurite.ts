import { fork } from 'node:child_process';
import { tmpdir } from 'node:os';
import { join, resolve as resolvePath } from 'node:path';
import manifest from 'azurite/package.json';

const SERVICES = ['Blob', 'Queue', 'Table'];
const START_DEADLINE_MS = 60_000;

/** Azurite's published development account. */
const ACCOUNT = 'devstoreaccount1';
const ACCOUNT_KEY =
  'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==';

export interface Azurite {
  connectionString: string;
  pid: number | undefined;
  stop(): Promise<void>;
}

function connectionStringIn(output: string): string | undefined {
  const endpoints = [
    ...output.matchAll(/Azurite (\w+) service is successfully listening at (\S+)\r?\n/g),
  ].map(([, service = '', url = '']) => `${service}Endpoint=${url}/${ACCOUNT};`);
  if (endpoints.length < SERVICES.length) return undefined;
  return `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${ACCOUNT_KEY};${endpoints.join('')}`;
}

/** Runs Azurite in a child process, in memory unless `dir` is given. The system picks the ports. */
export async function startAzurite({ dir }: { dir?: string } = {}): Promise<Azurite> {
  const child = fork(
    require.resolve(join('azurite', manifest.bin.azurite)),
    [
      ...['--disableTelemetry', '--skipApiVersionCheck', '--silent'],
      ...(dir === undefined ? ['--inMemoryPersistence'] : ['--location', resolvePath(dir)]),
      ...SERVICES.map((service) => service.toLowerCase()).flatMap((service) => [
        ...[`--${service}Host`, '127.0.0.1', `--${service}Port`, '0'],
        // Outlasts the clients' idle sockets, so that none is closed under a request.
        ...[`--${service}KeepAliveTimeout`, '120'],
      ]),
    ],
    // Detached, so that a signal to the terminal does not end it before those who still write to it.
    {
      cwd: tmpdir(),
      execArgv: ['--require', join(__dirname, 'azurite-child.js')],
      silent: true,
      detached: true,
    },
  );
  const ended = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  const deadline = setTimeout(() => child.kill('SIGKILL'), START_DEADLINE_MS);

  const connectionString = await new Promise<string>((resolve, reject) => {
    let output = '';
    const read = (chunk: Buffer): void => {
      output = (output + chunk.toString()).slice(-4096);
      const found = connectionStringIn(output);
      if (found) resolve(found);
    };
    child.stdout?.on('data', read);
    child.stderr?.on('data', read);
    child.on('error', reject);
    child.once('close', () => reject(new Error(`Azurite did not start:\n${output}`)));
  }).finally(() => clearTimeout(deadline));

  return {
    connectionString,
    pid: child.pid,
    stop() {
      if (dir === undefined) child.kill('SIGKILL');
      else if (child.connected) child.disconnect();
      return ended;
    },
  };
}
