/** The app settings, as in `process.env`. */
export type Env = Record<string, string | undefined>;
