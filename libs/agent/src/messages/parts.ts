import { brand } from '@entente/brand';
import { bodyOfParts, type MessageBody, type Part } from '@entente/contracts';
import { arrayOf, checkOptions, checkRecord, checkText, wrongType } from '../checks.js';
import type { Checks } from '../checks.js';
import { toJson } from './content.js';

const PART_FIELDS: Checks<Part> = {
  text: checkText,
  data: toJson,
  bytes(name, bytes) {
    if (!(bytes instanceof Uint8Array)) throw wrongType(name, 'a Uint8Array', bytes);
  },
  url: checkText,
  filename: checkText,
  mediaType: checkText,
  metadata: (name, metadata) => (checkRecord(name, metadata), toJson(name, metadata)),
};

/** Content of several parts, or a file. Make it with `parts`. */
export class Parts {
  readonly #body: MessageBody;

  /** @internal */
  constructor(body: MessageBody) {
    this.#body = body;
  }

  /** @internal */
  get body(): MessageBody {
    return this.#body;
  }
}
brand(Parts, 'Parts');

/**
 * Makes the whole content of a message, a reply, a question back, its answer, or progress.
 *
 * @example parts([{ text: 'Your label' }, { bytes, filename: 'label.pdf', mediaType: 'application/pdf' }])
 */
export function parts(list: readonly Part[]): Parts {
  arrayOf(checkPart)('parts', list);
  return new Parts(bodyOfParts(list));
}

function checkPart(name: string, part: unknown): void {
  const { text, data, bytes, url } = checkOptions(name, part as Part, PART_FIELDS, 'field');
  if ([text, data, bytes, url].filter((body) => body !== undefined).length !== 1)
    throw new TypeError(`${name} must have exactly one of text, data, bytes and url`);
}
