// KQML as text: reading it from a stream, printing it, and matching it against TRIPS patterns and
// advertised templates. It knows nothing of the platform, and is published as `entente/kqml`.
export { isList, isQuotation, isString } from './expression.js';
export type { Expression, Quotation, QuotedString } from './expression.js';
export type { Field } from './field.js';
export { KqmlError } from './kqml-error.js';
export { KqmlMessage, parseMessage } from './message.js';
export { KqmlOutline } from './outline.js';
export { checkExpression, parseExpression } from './parse.js';
export type { ParseOptions } from './parse.js';
export { Pattern } from './pattern.js';
export { PatternIndex } from './pattern-index.js';
export type { MatchContext } from './pattern-probe.js';
export { print } from './print.js';
export { KqmlReader } from './reader.js';
export type { ReaderOptions } from './reader.js';
export { unifies } from './unify.js';
export { isWord, sameWord } from './word.js';
