import { Buffer, isUtf8 } from 'node:buffer';
import { parseJavaInt } from './java.js';
import { joinUrl, splitData, splitUrl, type UrlParts } from './url-parts.js';

/**
 * An agent's address: `casa://[user@]host[:port][/path][#fragment][?data]`.
 * CASA respells addresses as it learns more about them, so compare with `equals`, never as text.
 */
export class CasaUrl {
  readonly user: string;
  /** As written. Looking a name up is left to whoever dials it. */
  readonly host: string;
  /** 0 when absent. CASA accepts ports above 65535, so check before dialling. */
  readonly port: number;
  /** Without its leading slash, and not decoded. */
  readonly path: string;
  /** The agent's type: the path up to and including its last slash. */
  readonly directory: string | undefined;
  /** The agent's name: the last segment of the path. */
  readonly name: string | undefined;
  readonly fragment: string;
  readonly data: string;
  /** The port of the agent's name server, or 0 when absent. */
  readonly lacPort: number;
  /** Whether messages are to go through a name server. */
  readonly indirect: boolean;
  /** The unchecked address of a proxy that messages are to go through. */
  readonly via: string | undefined;
  #text: string | undefined;

  private constructor(parts: UrlParts) {
    const nameStart = parts.path.lastIndexOf('/') + 1;
    const data = splitData(parts.data);
    this.user = parts.user;
    this.host = parts.host;
    this.port = parts.port;
    this.path = parts.path;
    this.directory = parts.path.slice(0, nameStart) || undefined;
    this.name = parts.path.slice(nameStart) || undefined;
    this.fragment = parts.fragment;
    this.data = parts.data;
    this.lacPort = Math.max(parseJavaInt(data.get('lac') ?? '') ?? 0, 0);
    this.indirect = data.has('indirect');
    this.via = data.get('via') || undefined;
    Object.freeze(this);
  }

  /**
   * Also reads the short forms `9000`, `:9000` and `/alice`, which are on `localHost`.
   *
   * @throws CasaError of kind `malformed`, also for the Lisp addresses that CASA would evaluate.
   */
  static parse(text: string, localHost: string = '127.0.0.1'): CasaUrl {
    return new CasaUrl(splitUrl(text, localHost));
  }

  toString(): string {
    return (this.#text ??= joinUrl(this));
  }

  /** CASA's equality, in which an absent port or name matches any. It is not transitive. */
  equals(other: CasaUrl): boolean {
    if (this.host.toLowerCase() !== other.host.toLowerCase()) return false;
    if (this.port !== 0 && other.port !== 0 && this.port !== other.port) return false;
    if (this.directory !== undefined && other.directory !== undefined) {
      return this.path === other.path;
    }
    return this.name === undefined || other.name === undefined || this.name === other.name;
  }

  /**
   * What this URL becomes in a process that has seen `known`: `known` with its blanks filled from
   * this one. A URL that does not equal `known` stays as it is.
   */
  mergedInto(known: CasaUrl): CasaUrl {
    if (!this.equals(known)) return this;
    return new CasaUrl({
      user: known.user || this.user,
      host: known.host,
      port: known.port || this.port,
      path: (known.directory ?? this.directory ?? '') + (known.name ?? this.name ?? ''),
      fragment: known.fragment || this.fragment,
      data: known.data || this.data,
    });
  }
}

/** What means something to CASA's URL syntax or to its message reader. */
const RESERVED = /[%/@:#?"'()\\\s\p{Cc}]/gu;

/** The escapes of one UTF-8 sequence, so that a bad one does not spoil its neighbours. */
const ESCAPED_CHARACTER =
  /%[0-7][\da-f]|%[cd][\da-f]%[89ab][\da-f]|%e[\da-f](?:%[89ab][\da-f]){2}|%f[0-4](?:%[89ab][\da-f]){3}/gi;

/**
 * Percent-encodes an agent's name to be the last segment of a URL that is also a safe value.
 * The empty name stays empty, which a URL reads as having no name.
 */
export function encodeSegment(name: string): string {
  return name.replace(RESERVED, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}

/** The inverse of `encodeSegment`. CASA allows a bare `%`, so a malformed escape stays as it is. */
export function decodeSegment(segment: string): string {
  return segment.replace(ESCAPED_CHARACTER, (escapes) => {
    const bytes = Buffer.from(escapes.replaceAll('%', ''), 'hex');
    return isUtf8(bytes) ? bytes.toString() : escapes;
  });
}
