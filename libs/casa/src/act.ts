const SEPARATOR = '|';

/** Puts `top` on an act stack, which lists its newest act first. */
export function pushAct(act: string | undefined, top: string): string {
  return act ? top + SEPARATOR + act : top;
}

/** The acts of a stack, newest first. Spaces around a bar stay, as they do in CASA. */
export function splitAct(act: string | undefined): string[] {
  return act ? act.split(SEPARATOR) : [];
}
