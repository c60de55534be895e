import {
  createPrivateKey,
  createPublicKey,
  KeyObject,
  webcrypto,
  X509Certificate,
} from 'node:crypto';
import { isIP } from 'node:net';
import type { Certificate } from './certificate-files.js';

/** Every TLS client takes this curve, which is not yet so for Ed25519. */
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 3650;
const CERTIFICATE_DAYS = 90;

/** Earlier than any clock that is right, so that one that is wrong makes no certificate that is not yet good. */
const VALID_FROM = new Date('2020-01-01T00:00:00Z');
/** A machine that has lost its time is taken to be at least here. */
const EARLIEST_NOW_MS = Date.UTC(2026, 11, 1);

/** @param key That of an authority to issue anew. Whoever trusts its old certificate trusts the new. */
export async function createAuthority(
  nowMs = Date.now(),
  key?: string,
  days = AUTHORITY_DAYS,
): Promise<Certificate> {
  const x509 = await import('@peculiar/x509');
  const keys = key ? await importKeys(key) : await generateKeys();
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=Entente CA',
    keys,
    signingAlgorithm: ALGORITHM,
    ...validity(nowMs, days),
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  return { cert: `${certificate.toString('pem')}\n`, key: toPem(keys.privateKey) };
}

/** A server's certificate for these host names and IP addresses. */
export async function issueCertificate(
  authority: Certificate,
  hosts: readonly string[],
  nowMs = Date.now(),
  days = CERTIFICATE_DAYS,
): Promise<Certificate> {
  const x509 = await import('@peculiar/x509');
  const issuer = new x509.X509Certificate(authority.cert);
  const keys = await generateKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: 'CN=Entente',
    issuer: issuer.subjectName,
    publicKey: keys.publicKey,
    signingKey: (await importKeys(authority.key)).privateKey,
    signingAlgorithm: algorithmOf(authority.key),
    ...validity(nowMs, days),
    extensions: [
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
      ),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      // Its own, since there is more than one way to derive it from the key.
      new x509.AuthorityKeyIdentifierExtension(
        issuer.getExtension(x509.SubjectKeyIdentifierExtension)!.keyId,
      ),
    ],
  });
  return { cert: `${certificate.toString('pem')}\n`, key: toPem(keys.privateKey) };
}

function generateKeys(): Promise<webcrypto.CryptoKeyPair> {
  return webcrypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify']);
}

/** An authority that Helm made has an RSA key. */
function algorithmOf(pem: string): { name: string; hash: string } {
  const isRsa = createPrivateKey(pem).asymmetricKeyType === 'rsa';
  return isRsa ? { name: 'RSASSA-PKCS1-v1_5', hash: 'SHA-256' } : ALGORITHM;
}

async function importKeys(pem: string): Promise<webcrypto.CryptoKeyPair> {
  const { subtle } = webcrypto;
  const secret = createPrivateKey(pem).export({ type: 'pkcs8', format: 'der' });
  const published = createPublicKey(pem).export({ type: 'spki', format: 'der' });
  return {
    privateKey: await subtle.importKey('pkcs8', secret, algorithmOf(pem), true, ['sign']),
    publicKey: await subtle.importKey('spki', published, algorithmOf(pem), true, ['verify']),
  };
}

/** Whether the certificate has begun, and has more than this long left. */
export function isGoodFor(cert: string, durationMs: number, nowMs = Date.now()): boolean {
  const { validFrom, validTo } = new X509Certificate(cert);
  return (
    Date.parse(validFrom) <= Math.max(nowMs, EARLIEST_NOW_MS) &&
    Date.parse(validTo) > nowMs + durationMs
  );
}

function validity(nowMs: number, days: number): { notBefore: Date; notAfter: Date } {
  return {
    notBefore: VALID_FROM,
    notAfter: new Date(Math.max(nowMs, EARLIEST_NOW_MS) + days * DAY_MS),
  };
}

function toPem(key: webcrypto.CryptoKey): string {
  return KeyObject.from(key).export({ type: 'pkcs8', format: 'pem' }) as string;
}
