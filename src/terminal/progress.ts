import { SingleBar } from 'cli-progress';

/** `total` is 0 where it is unknown, as for a pipe; `detail` is shown after the bar. */
export type ReportProgress = (done: number, total: number, detail?: string) => void;

/** Work that ends sooner shows no bar. */
const QUIET_START_MS = 200;

let drawnBars = 0;

/** Makes room for a line of output. The bar comes back at its next redraw. */
export function eraseProgress(): void {
  if (drawnBars > 0) process.stderr.write('\r\x1b[K');
}

function startBar(label: string, done: number, total: number, detail: string): SingleBar {
  const bar = new SingleBar({
    format: total > 0 ? `${label} [{bar}] {percentage}%  {eta_formatted} left  {detail}` : `${label}  {detail}`,
    barsize: 24,
    etaBuffer: 100,
    clearOnComplete: true,
    forceRedraw: true,
    // Trims the line instead of switching wrapping off, which Ctrl-C would leave off.
    linewrap: true,
  });
  bar.start(total, done, { detail });
  drawnBars++;
  return bar;
}

/** Runs `work` with a progress bar on stderr, if that is a terminal. */
export async function withProgress<T>(label: string, work: (report: ReportProgress) => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return work(() => {});
  const startMs = performance.now();
  let bar: SingleBar | undefined;
  let isOver = false;
  try {
    return await work((done, total, detail = '') => {
      if (isOver || performance.now() - startMs < QUIET_START_MS) return;
      bar ??= startBar(label, done, total, detail);
      bar.setTotal(total);
      bar.update(done, { detail });
    });
  } finally {
    isOver = true;
    if (bar) {
      // The bar restores the cursor it saved at its start; output since then has moved it.
      process.stderr.write('\x1b7');
      bar.stop();
      drawnBars--;
    }
  }
}

/** For work that cannot say how far it is: shows how long it has run. */
export function withClock<T>(label: string, work: () => Promise<T>): Promise<T> {
  return withProgress(label, (report) => {
    let seconds = 0;
    const timer = setInterval(() => report(++seconds, 0, `${seconds}s`), 1000);
    return work().finally(() => clearInterval(timer));
  });
}
