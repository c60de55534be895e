// CASA's formats: frames, the two markups, URLs, signatures and agents' files. It knows nothing of
// the platform, and is published as `entente/casa`.
export { CasaMessage, pushAct, splitAct } from './casa-message.js';
export { CasaError, type CasaErrorKind } from './casa-error.js';
export { CasaUrl, decodeSegment, encodeSegment } from './casa-url.js';
export { CasaFile, type CasaFileUpdateOptions } from './file/casa-file.js';
export type { CasaProperty } from './file/property.js';
export { encodeFrame, FrameReader, type FrameReaderOptions } from './frame.js';
export { parseMarkup } from './parse-markup.js';
export { printMarkup } from './print-markup.js';
export { quote, readQuoted, unquote } from './quoting.js';
export { isSafeKey, isSafeValue } from './safety.js';
export {
  createSignature,
  SignatureChecker,
  verifySignature,
  type SignedFields,
} from './signature.js';
export { formatStatus, parseExecuteStatus, parseStatus, type CasaStatus } from './status.js';
export { isXmlMarkup, parseXmlMarkup, printXmlMarkup } from './xml-markup.js';
