// npm runs a command through a shell, and passes a SIGTERM only to that shell, which dies of it.

const LOOK_EVERY_MS = 250;
/** Not a script that goes on to something else, or that leaves the command in the background. */
const ENDS_IN_ENTENTE = /\bentente(\.js)?['"]?(\s[^&;|]*)?$/;

const shell = ENDS_IN_ENTENTE.test(process.env.npm_lifecycle_script ?? '') && process.ppid;
// It is not true of the programs that this one starts.
if (shell) delete process.env.npm_lifecycle_script;

/** Calls `stop` if `npx entente` or `npm start` is killed, so that the command does not stay behind. */
export function onNpmKilled(stop: () => void): void {
  if (!shell) return;
  const timer = setInterval(() => {
    if (process.ppid === shell) return;
    clearInterval(timer);
    stop();
  }, LOOK_EVERY_MS).unref();
}
