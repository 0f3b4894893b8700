export { isInTheClear } from '../../adapters/tts/hosts';
