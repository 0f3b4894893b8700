// The commands that azd's hooks run. `init` puts a bundle of this in the folder, so they need nothing installed.
import * as doctor from './doctor';
import * as link from './link';
import { programOf, run } from './run';
import * as setup from './setup';

run(programOf([link, setup, doctor]));
