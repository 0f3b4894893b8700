// Only the pool: the package's index would load a whole fetch() into each cold start.
export { default as Pool } from 'undici/lib/dispatcher/pool';
