/** The byte was taken, and the character needs more. */
export const PENDING = -1;
/** The byte was taken, and can begin no character. */
const INVALID = -2;
/** The character in hand is broken. The byte was not taken: offer it again. */
export const CUT_SHORT = -3;
/** The byte completed FF FE or FE FF. */
export const UTF16_MARK = -4;

/**
 * Decodes UTF-8 a byte at a time. `TextDecoder` cannot say where a stream went wrong, nor go on
 * from there.
 */
export class Utf8Decoder {
  #missing = 0;
  #code = 0;
  #lowest = 0x80;
  #highest = 0xbf;

  get isMidCharacter(): boolean {
    return this.#missing > 0;
  }

  /** Returns a code point, or one of the negative outcomes above. */
  take(byte: number): number {
    if (this.#missing === 0) return this.#begin(byte);
    if (byte < this.#lowest || byte > this.#highest) {
      this.#missing = 0;
      return CUT_SHORT;
    }
    this.#missing--;
    if (byte >= 0xfe) return UTF16_MARK;
    this.#lowest = 0x80;
    this.#highest = 0xbf;
    this.#code = (this.#code << 6) | (byte & 0x3f);
    return this.#missing === 0 ? this.#code : PENDING;
  }

  #begin(byte: number): number {
    if (byte < 0x80) return byte;
    if (byte >= 0xfe) {
      // Never UTF-8, but the next byte tells whether this is UTF-16.
      this.#missing = 1;
      this.#lowest = this.#highest = byte ^ 1;
      return PENDING;
    }
    if (byte < 0xc2 || byte > 0xf4) return INVALID;
    this.#missing = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
    this.#code = byte & (0x3f >> this.#missing);
    // The narrower ranges rule out overlong forms, surrogates and anything past U+10FFFF.
    this.#lowest = byte === 0xe0 ? 0xa0 : byte === 0xf0 ? 0x90 : 0x80;
    this.#highest = byte === 0xed ? 0x9f : byte === 0xf4 ? 0x8f : 0xbf;
    return PENDING;
  }
}
