/** Not a refusal, as one set of options may serve both where an option has an effect and where it has none. */
export function warnOfIdleOption(message: string): void {
  process.emitWarning(message, { code: 'ALDBARAN_IDLE_OPTION' });
}
