import { useRef, useState } from 'preact/hooks';

interface Action {
  /** The result of the last action. */
  notice: string;
  busy: boolean;
  /** Runs one action at a time, so that a double click does nothing twice. */
  run: (work: () => Promise<string>) => void;
}

export function useAction(): Action {
  const [state, setState] = useState({ notice: '', busy: false });
  const running = useRef(false);
  function run(work: () => Promise<string>): void {
    if (running.current) return;
    running.current = true;
    setState({ notice: '', busy: true });
    void work().then((notice) => {
      running.current = false;
      setState({ notice, busy: false });
    });
  }
  return { ...state, run };
}
