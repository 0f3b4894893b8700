// What makes the app's folder an Azure Developer CLI project.
import { cpSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readDeployment } from '../folder/deployment';
import { HOOKS_DIR } from '../folder/lists';
import { readFileWith } from '../import/files';
import type { SizeName } from '../sizes/sizes';
import type { Answers } from './answers';
import { PACKAGE, putAsideChanged } from './folder';
import { parametersOf, updatedParameters } from './parameters';

const PARAMETERS = 'infra/main.bicepparam';
/** Written once, and the user's from then on. */
const WORKFLOW = '.github/workflows/publish.yml';

/** Whether the folder is an azd project that `init` wrote, and not the user's own project. */
export const isProject = (dir: string): boolean =>
  ['azure.yaml', PARAMETERS, 'infra/modules/hub-access.bicep'].every((name) => existsSync(join(dir, name)));

/** A file or folder of the user's that writing the project would replace. */
export const inTheWay = (dir: string): string | undefined =>
  ['azure.yaml', WORKFLOW, 'infra'].map((name) => join(dir, name)).find((path) => existsSync(path));

/** Puts this version's templates and hooks into `dir`. Gives the files that it set aside. */
function installTemplates(dir: string): string[] {
  const modules = readdirSync(join(PACKAGE, 'infra', 'modules')).map((name) => `modules/${name}`);
  const names = ['main.bicep', 'bicepconfig.json', ...modules].map((name) => `infra/${name}`);
  const templates = join(PACKAGE, 'templates');
  const setAside = [
    ...putAsideChanged(dir, PACKAGE, names),
    ...putAsideChanged(dir, templates, ['azure.yaml']),
  ];
  for (const name of names) cpSync(join(PACKAGE, name), join(dir, name));
  cpSync(join(templates, 'azure.yaml'), join(dir, 'azure.yaml'));
  cpSync(join(PACKAGE, 'out', 'hooks'), join(dir, HOOKS_DIR), { recursive: true });
  return setAside;
}

export function writeProject(dir: string, size: SizeName, answers: Answers): void {
  installTemplates(dir);
  writeFileSync(join(dir, PARAMETERS), parametersOf(size, answers));
  cpSync(join(PACKAGE, 'templates', 'publish.yml'), join(dir, WORKFLOW));
}

/** Gives the files that it set aside. */
export function updateProject(dir: string): string[] {
  const before = readFileWith(join(dir, PARAMETERS), (text) => text);
  const after = updatedParameters(before, readDeployment(dir)?.keyVaultUrl);
  if (after !== before) writeFileSync(join(dir, PARAMETERS), after);
  return installTemplates(dir);
}
