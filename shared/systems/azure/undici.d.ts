declare module 'undici/lib/dispatcher/pool' {
  export { Pool as default } from 'undici';
}
