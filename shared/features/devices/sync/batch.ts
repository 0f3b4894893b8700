import type { Records } from './records';
import type { Fleet } from './wanted';

/** Records that are in line with the registry, and ready for the work in Azure. */
export interface Batch extends Fleet {
  records: Records;
  /** To be called once that work has been tried. It gives the next batch, if there is one to do in this pass. */
  next(): Promise<Batch | undefined>;
}
