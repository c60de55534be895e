// An agent's card, made from its entry in the directory. It is signed again only when it changes.
import { createHash, createPublicKey, type KeyObject } from 'node:crypto';
import { AgentCard, generateAgentCardSignature } from '@a2a-js/sdk';
import { KQML_MEDIA_TYPE, undefinedOn, type Description, type Skill } from '@entente/contracts';
import { withStoreErrors } from '@entente/runtime';
import type { Response } from 'express';
import { calculateJwkThumbprint, type JWK } from 'jose';
import { LRUCache } from 'lru-cache';
import { agentUrl, type Door } from '../door.js';
import type { Exposed } from '../exposures.js';
import { readCardKey } from '../sql/card-key.js';

export const CARD_PATH = '.well-known/agent-card.json';
export const KEYS_PATH = '.well-known/jwks.json';
export const OLD_VERSION = '0.3';
export const CAPABILITIES = { streaming: true, pushNotifications: true, extendedAgentCard: false };

const MEDIA_TYPES = ['text/plain', 'application/json', KQML_MEDIA_TYPE];
const SKILLS_EXTENSION = 'urn:entente:a2a:skills:1';
const CACHE_CONTROL = 'public, max-age=60';

type Json = Record<string, unknown>;

interface Signed {
  card: Json;
  madeAt: string;
}

/** By the hash of what was signed, and with which key. */
const signedCards = new LRUCache<string, Signed>({ maxSize: 8 * 2 ** 20 });

export function interfacesAt(url: string): object[] {
  return ['1.0', OLD_VERSION].flatMap((protocolVersion) =>
    ['JSONRPC', 'HTTP+JSON'].map((protocolBinding) => ({ url, protocolBinding, protocolVersion })),
  );
}

export async function serveCard(
  door: Door,
  exposed: Exposed,
  version: string,
  response: Response,
): Promise<void> {
  const url = agentUrl(door, exposed.name);
  const [entry, schemes, key] = await Promise.all([
    entryOf(door, exposed),
    schemesOf(door),
    keyOf(door),
  ]);
  const draft = cardOf(exposed.name, url, entry, schemes);
  const text = JSON.stringify(draft);
  const hash = createHash('sha256').update(`${key.jwk.kid} ${text}`).digest('base64url');
  let signed = signedCards.get(hash);
  if (!signed) {
    const header = { alg: 'ES256', typ: 'JOSE', kid: key.jwk.kid, jku: url + KEYS_PATH };
    const { signatures } = await generateAgentCardSignature(
      key.privateKey,
      header,
    )(draft as unknown as AgentCard);
    signed = { card: { ...draft, signatures }, madeAt: new Date(door.clock.now()).toUTCString() };
    signedCards.set(hash, signed, { size: 2 * text.length });
  }
  const isOld = version === OLD_VERSION;
  response
    .set({ etag: `W/"${hash}${isOld ? '-old' : ''}"`, 'last-modified': signed.madeAt })
    .set({ 'cache-control': CACHE_CONTROL, vary: 'A2A-Version' })
    .json(isOld ? { ...signed.card, ...oldFields(url, schemes) } : signed.card);
}

export async function serveKeys(door: Door, response: Response): Promise<void> {
  const { jwk } = await keyOf(door);
  response.set('cache-control', CACHE_CONTROL).json({ keys: [jwk] });
}

interface CardKey {
  privateKey: KeyObject;
  jwk: JWK;
}

const keys = new WeakMap<Door, CardKey>();

async function keyOf(door: Door): Promise<CardKey> {
  if (!keys.has(door)) {
    const privateKey = await readCardKey(withStoreErrors(door.database));
    const jwk = createPublicKey(privateKey).export({ format: 'jwk' }) as JWK;
    const kid = await calculateJwkThumbprint(jwk);
    keys.set(door, { privateKey, jwk: { ...jwk, kid, alg: 'ES256', use: 'sig' } });
  }
  return keys.get(door)!;
}

/** With no agent there, an entry under its name could be anyone's. */
async function entryOf(
  { directory }: Door,
  { name, agent }: Exposed,
): Promise<Partial<Description>> {
  if (!agent) return {};
  const found = await directory
    .getDescription({ name, localOnly: true })
    .catch(undefinedOn('NOT_FOUND', 'UNIMPLEMENTED', 'FAILED_PRECONDITION'));
  return found?.description ?? {};
}

/** Each way to log in, as 1.0 and 0.3 write it. */
type Schemes = [name: string, current: Json, old: Json][];

async function schemesOf({ gate }: Door): Promise<Schemes> {
  if (!gate) return [];
  const bearer = { scheme: 'bearer', description: 'An API key from the operator' };
  const issuers = (await gate.issuers()).map(({ name, discovery, audience }): Schemes[0] => {
    const scheme = {
      openIdConnectUrl: discovery,
      description: `A token for the audience ${audience}`,
    };
    return [
      `oidc-${name}`,
      { openIdConnectSecurityScheme: scheme },
      { type: 'openIdConnect', ...scheme },
    ];
  });
  return [['key', { httpAuthSecurityScheme: bearer }, { type: 'http', ...bearer }], ...issuers];
}

function cardOf(name: string, url: string, entry: Partial<Description>, schemes: Schemes): Json {
  const { displayName, summary, version, type, skills = [] } = entry;
  return {
    name: displayName || name,
    description: summary || `The agent ${name}`,
    version: version || '0',
    supportedInterfaces: interfacesAt(url),
    capabilities: { ...CAPABILITIES, extensions: skills.length > 0 ? [schemasOf(skills)] : [] },
    defaultInputModes: MEDIA_TYPES,
    defaultOutputModes: MEDIA_TYPES,
    skills: skills.map((skill) => ({
      id: skill.name,
      name: skill.name,
      description: skill.description || skill.name,
      tags: [type || skill.name],
    })),
    ...(schemes.length > 0 && {
      securitySchemes: Object.fromEntries(schemes),
      securityRequirements: schemes.map(([scheme]) => ({ schemes: { [scheme]: { list: [] } } })),
    }),
  };
}

/** A2A has no place for a skill's schemas, nor a way to name one in a message. */
function schemasOf(skills: Skill[]): Json {
  const parsed = (schema: string): unknown => (schema ? JSON.parse(schema) : undefined);
  return {
    uri: SKILLS_EXTENSION,
    description:
      "Name a skill as the message's metadata.skill, and send its input as a data part. These are the JSON Schemas.",
    params: Object.fromEntries(
      skills.map(({ name, inputSchema, outputSchema }) => [
        name,
        { input: parsed(inputSchema), output: parsed(outputSchema) },
      ]),
    ),
  };
}

/** Many callers of 1.0 name no version when they fetch a card, so that one is good for both. */
function oldFields(url: string, schemes: Schemes): Json {
  return {
    url,
    protocolVersion: '0.3.0',
    preferredTransport: 'JSONRPC',
    ...(schemes.length > 0 && {
      securitySchemes: Object.fromEntries(
        schemes.map(([name, current, old]) => [name, { ...current, ...old }]),
      ),
      security: schemes.map(([name]) => ({ [name]: [] })),
    }),
  };
}
