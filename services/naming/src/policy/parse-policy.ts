import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { DEFAULT_SPACE, isSpaceName, messageOf } from '@entente/contracts';
import { decodeJwt } from 'jose';
import { isNode, LineCounter, parseDocument, type Document } from 'yaml';
import { z } from 'zod';
import { isSafeUrl, SAFE_URL_RULE } from '../logins/fetch-json.js';
import { isNamePattern, NAME_PATTERN_RULE } from '../rules/names.js';
import { WILDCARD_REFERENCE, type Issuer, type Policy } from '../rules/policy.js';
import { ADMIN, BUILT_IN_KINDS, isLabel, kindOf } from '../rules/principals.js';

const words = z.string().min(1);
const url = z.string().refine(isSafeUrl, `expected ${SAFE_URL_RULE}`);

const ISSUER = z.strictObject({
  name: z
    .string()
    .refine(isLabel, 'expected a lower-case letter, then up to 39 such letters, digits or "-"')
    .refine(
      (name) => !BUILT_IN_KINDS.includes(name),
      `expected none of ${BUILT_IN_KINDS.join(', ')}`,
    ),
  issuer: words.optional(),
  audience: words,
  doorAudience: words.optional(),
  discovery: url.optional(),
  jwks: url.optional(),
  caFile: words.optional(),
  tokenFile: words.optional(),
});

const RULE = z.strictObject({
  match: words,
  space: z
    .string()
    .refine(
      (space) => isSpaceName(space.replace(WILDCARD_REFERENCE, 'x')),
      'expected the name of a space, in which $1 stands for what the first "*" matched',
    )
    .default(DEFAULT_SPACE),
  names: z.array(z.string().refine(isNamePattern, `expected ${NAME_PATTERN_RULE}`)).default([]),
  trust: z
    .int()
    .min(0)
    .max(2 ** 32 - 1)
    .default(0),
  admin: z.boolean().default(false),
});

const POLICY = z.strictObject({
  issuers: z.array(ISSUER).default([]),
  principals: z.array(RULE).default([]),
});

interface Problem {
  path: PropertyKey[];
  message: string;
}

/** JSON is YAML too. Files that it names are relative to the folder. */
export function parsePolicy(text: string, folder: string): Policy {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const [fault] = document.errors;
  if (fault) throw new Error(`line ${lineCounter.linePos(fault.pos[0]).line}: ${fault.message}`);
  // A file that is being rewritten is empty for a moment, and that must not lock everyone out.
  if (document.contents === null)
    throw new Error('it is empty; for no rules, write "principals: []"');
  const { data, error } = POLICY.safeParse(document.toJS());
  const failure = (problems: Problem[]): Error =>
    new Error(
      problems
        .slice(0, 5)
        .map((problem) => describe(problem, document, lineCounter))
        .join('; '),
    );
  if (error) throw failure(error.issues);
  const issuers = data.issuers.map((written, index) => {
    try {
      return completeIssuer(written, folder);
    } catch (cause) {
      throw failure([{ path: ['issuers', index, 'issuer'], message: messageOf(cause) }]);
    }
  });
  const policy = { ...data, issuers };
  const problems = [...problemsIn(policy)];
  if (problems.length > 0) throw failure(problems);
  return policy;
}

function completeIssuer(written: z.infer<typeof ISSUER>, folder: string): Issuer {
  const caFile = written.caFile && resolve(folder, written.caFile);
  const tokenFile = written.tokenFile && resolve(folder, written.tokenFile);
  const { issuer = issuerOfOwnToken(tokenFile), doorAudience = `${written.audience}-door` } =
    written;
  return { ...written, caFile, tokenFile, issuer, doorAudience };
}

/** Each Kubernetes cluster names its issuer in its own way, and the pod's token says how. */
function issuerOfOwnToken(tokenFile: string | undefined): string {
  if (!tokenFile) throw new Error('give it, or a tokenFile with a token from that issuer');
  const { iss } = decodeJwt(readFileSync(tokenFile, 'utf8').trim());
  if (typeof iss !== 'string' || !iss) throw new Error(`the token in ${tokenFile} names no issuer`);
  return iss;
}

function* problemsIn({ issuers, principals }: Policy): Generator<Problem> {
  for (const [index, one] of issuers.entries()) {
    const at = (key: string, message: string): Problem => ({
      path: ['issuers', index, key],
      message,
    });
    for (const key of ['name', 'issuer'] as const)
      if (issuers.findIndex((other) => other[key] === one[key]) < index)
        yield at(key, 'an earlier issuer has the same');
    if (one.doorAudience === one.audience)
      yield at(
        'doorAudience',
        'it must differ from audience, or a token for the doors could log in',
      );
    if (one.discovery && one.jwks) yield at('jwks', 'give discovery or jwks, not both');
    if (!one.discovery && !one.jwks && !isSafeUrl(one.issuer))
      yield at('issuer', `without discovery or jwks, expected ${SAFE_URL_RULE}`);
  }
  const kinds = ['token', 'kerberos', ...issuers.map(({ name }) => name)];
  for (const [index, { match, space }] of principals.entries()) {
    const wildcards = match.split('*').length - 1;
    for (const [reference, place] of space.matchAll(WILDCARD_REFERENCE))
      if (Number(place) > wildcards)
        yield {
          path: ['principals', index, 'space'],
          message: `match has no "*" for ${reference}`,
        };
    const kind = kindOf(match);
    if (match === ADMIN || kind.includes('*') || (kinds.includes(kind) && match !== kind)) continue;
    const message = `it can match nobody; expected admin, or a start of ${kinds.map((one) => `"${one}:"`).join(' or ')}`;
    yield { path: ['principals', index, 'match'], message };
  }
}

function describe({ path, message }: Problem, document: Document, lines: LineCounter): string {
  const place = path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`))
    .join('')
    .slice(1);
  // What is missing has no line of its own, so the nearest thing that holds it gives one.
  const node = [path, path.slice(0, -1)].map((one) => document.getIn(one, true)).find(isNode);
  return `line ${lines.linePos(node?.range?.[0] ?? 0).line}${place && `, ${place}`}: ${message}`;
}
