import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, type Server } from 'node:tls';
import { messageOf } from '@entente/contracts';
import type { Logger } from '../log.js';
import { every, type Cancel, type Clock } from '../time/clock.js';

/** Read rather than watched, since Kubernetes changes a mounted secret by swapping a link. */
const RELOAD_MS = 1000;

export interface Certificate {
  /** In PEM. */
  cert: string;
  key: string;
}

/** A server's certificate and key, read again whenever their files change. */
export class CertificateFiles {
  readonly close: Cancel;
  readonly #paths: Certificate;
  readonly #log: Logger;
  readonly #servers: Server[] = [];
  #current: Certificate;
  #lastFailure = '';

  constructor(paths: Certificate, clock: Clock, log: Logger) {
    this.#paths = paths;
    this.#log = log;
    this.#current = this.#read();
    this.close = every(clock, RELOAD_MS, () => this.#reload());
  }

  get expiresAtMs(): number {
    return Date.parse(new X509Certificate(this.#current.cert).validTo);
  }

  /** A name that it is good for. */
  get serverName(): string {
    const { subjectAltName = '', subject = '' } = new X509Certificate(this.#current.cert);
    const name = /(?:DNS|IP Address):([^,]+)/.exec(subjectAltName) ?? /^CN=(.+)$/m.exec(subject);
    return name?.[1]!.replace('*', 'replica') ?? '';
  }

  /** Gives the server the certificate, now and after each change. Open connections keep the old one. */
  serveOn<T extends Server>(server: T): T {
    this.#servers.push(server);
    server.setSecureContext(this.#current);
    return server;
  }

  #read(known?: Certificate): Certificate {
    try {
      const read = {
        cert: readFileSync(this.#paths.cert, 'utf8'),
        key: readFileSync(this.#paths.key, 'utf8'),
      };
      if (read.cert === known?.cert && read.key === known.key) return known;
      if (!read.cert.trim() || !read.key.trim()) throw new Error('a file is empty');
      createSecureContext(read);
      return read;
    } catch (cause) {
      throw new Error(
        `the certificate ${this.#paths.cert} and its key ${this.#paths.key} cannot be used (--tls-cert, --tls-key): ${messageOf(cause)}`,
        { cause },
      );
    }
  }

  #reload(): void {
    try {
      const read = this.#read(this.#current);
      this.#lastFailure = '';
      if (read === this.#current) return;
      this.#current = read;
      for (const server of this.#servers) server.setSecureContext(read);
      this.#log.info('loaded a new certificate');
    } catch (error) {
      // One of the two files may have been replaced just before the other.
      if (messageOf(error) !== this.#lastFailure)
        this.#log.warn({ cause: messageOf(error) }, 'keeping the old certificate');
      this.#lastFailure = messageOf(error);
    }
  }
}
