import { shown } from '@entente/contracts';
import { isList, isString, print, type Expression } from '@entente/kqml';
import { entryFor, type Packages } from './packages.js';

/** pykqml reads by recursion, and Python's stack ends at about twice this. */
const MAX_DEPTH = 200;

/** A package prefix or a keyword's colon, if any, then a bare name or one between bars. */
const SYMBOL =
  /^(?:([A-Za-z][\w-]*)(::?)|:)?(?:[\w<>=+*/&^~@$%.!?[\]{}-]+|\|[!$-&*-[\]-_a-{}~]+\|)$/;
/** A word can hold these only between bars. */
const DELIMITER = /[\s()"]/;
const MAX_PACKAGES_NAMED = 10;
const ONLY_DOTS = /^\.+$/;
const ZERO_DENOMINATOR = /^[+-]?\d+\/0+$/;
const FLOAT = /^[+-]?(\d*\.\d+|\d+\.?(?=[defls]))(?:([defls])([+-]?\d+))?$/i;
const SINGLE_FLOATS = { least: 1.18e-38, most: 3.4e38 };
const DOUBLE_FLOATS = { least: 2.23e-308, most: Number.MAX_VALUE };

/**
 * Why one of the readers that legacy agents use would reject or misread the expression, if any would.
 *
 * @param packages Those of a reader that may be Lisp, Python or Java. Without them, it is JATLite's.
 */
export function whyUnreadable(
  root: Expression,
  packages: Packages | undefined,
): string | undefined {
  const unknown = new Set<string>();

  function faultIn(expression: Expression, depth: number): string | undefined {
    if (isString(expression)) return undefined;
    if (typeof expression === 'string')
      return isReadable(expression) ? undefined : `the word ${shown(expression)}`;
    if (depth >= MAX_DEPTH) return `more than ${MAX_DEPTH} levels of nesting`;
    // pykqml loses parts of a quotation, or dies on it.
    if (!isList(expression))
      return packages
        ? `the quotation ${shown(print(expression))}`
        : faultIn(expression.of, depth + 1);
    for (const [at, element] of expression.entries()) {
      if (element === '.' && at > 0 && at === expression.length - 2) continue;
      const fault = faultIn(element, depth + 1);
      if (fault) return fault;
    }
    return undefined;
  }

  function isReadable(word: string): boolean {
    if (!packages) return !DELIMITER.test(word);
    const [symbol, name, colons] = SYMBOL.exec(word) ?? [];
    if (!symbol) return false;
    if (!name)
      return !ONLY_DOTS.test(word) && !ZERO_DENOMINATOR.test(word) && !isFloatOutOfRange(word);
    if (!packages.allows(name, colons!) && unknown.size < MAX_PACKAGES_NAMED)
      unknown.add(entryFor(name, colons!));
    return true;
  }

  const fault = faultIn(root, 0);
  if (unknown.size > 0)
    return `it uses a Lisp package that the receiver may lack; if it has it, add ${shown([...unknown].join(','))} to ${packages!.setting}`;
  return (
    fault && `it has ${fault}, which the receiver's KQML reader may not take; send that as a string`
  );
}

/** Lisp takes an id such as 12e4567 for a number, and fails on it. */
function isFloatOutOfRange(word: string): boolean {
  const [, digits, marker = 'e', exponent = '0'] = FLOAT.exec(word) ?? [];
  if (digits === undefined || !/[1-9]/.test(digits)) return false;
  const { least, most } = /[dl]/i.test(marker) ? DOUBLE_FLOATS : SINGLE_FLOATS;
  const size = Number(`${digits}e${exponent}`);
  return size < least || size > most;
}
