import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { NAMING_SERVICE } from '@entente/contracts';
import {
  createKeyProof,
  fromJwks,
  generateKey,
  readCredential,
  verifyCredential,
} from '@entente/identity';
import { Gatekeeper, localClient, readSettings } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { openDatabase } from '@entente/store';
import { scratchFolder, scratchStore } from '@entente/store/testing';
import { expect, onTestFinished } from 'vitest';
import { NAMING_SCHEMA, NAMING_SETTINGS, startNaming } from '../src/index.js';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const SECRETS = {
  admin: 'the-admin-secret',
  transport: 'the-transport-secret',
  gateway: '',
};

export const failsWith = (code, message = /./) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

export async function temporaryFile(name, text) {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const path = join(location.folder, name);
  await writeFile(path, text);
  return path;
}

/** A real naming service in secure mode on a real store, on a clock that the test moves. */
export async function startOffice({ policy, clock = new ManualClock(), ...flags } = {}) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  if (policy) flags.principals = await temporaryFile('principals.json', JSON.stringify(policy));
  const claimed = new Set();
  const security = {
    ledger: { claim: async ({ id }) => !claimed.has(id) && Boolean(claimed.add(id)) },
    readSecret: async (holder) => SECRETS[holder],
  };
  const database = await openDatabase(location, NAMING_SCHEMA);
  onTestFinished(() => database.close());
  const office = await new Office({ database, location, clock, flags, security }).start();
  office.admin = await office.loginWithSecret('admin');
  return office;
}

class Office {
  constructor(shared) {
    Object.assign(this, shared, { shared });
  }

  async start() {
    this.context = testContext(this.location, this.clock);
    this.service = await startNaming(
      this.context,
      readSettings(NAMING_SETTINGS, this.flags),
      this.security,
    );
    let stopped;
    this.stop = () => (stopped ??= this.service.stop());
    onTestFinished(this.stop);
    await this.service.started;
    this.api = this.from('192.0.2.1');
    return this;
  }

  /** Another replica on the same database. */
  replica() {
    return new Office(this.shared).start();
  }

  /** Another service's gate, which follows this replica. */
  async gate() {
    const gate = await Gatekeeper.open(testContext(this.location, this.clock), 'door');
    onTestFinished(() => gate.stop());
    gate.follow(this.api);
    await gate.started;
    return gate;
  }

  from(address, caller, delegation = '') {
    const remote = { address, credential: '', proof: '', delegation };
    return localClient(NAMING_SERVICE, this.service.handlers, { caller, remote });
  }

  proof(key, purpose, subject = '') {
    return createKeyProof(key, purpose, subject, this.clock.now());
  }

  /** Knows of nothing that has ended, like a guard whose view lags. */
  async party(key, credential) {
    const keys = fromJwks((await this.api.getKeys({})).jwks);
    const trust = { keyFor: (id) => keys.get(id), hasEnded: () => false };
    return new Party(
      this,
      key,
      credential,
      await verifyCredential(credential, trust, this.clock.now()),
    );
  }

  async login(evidence, api = this.api) {
    const key = generateKey();
    const { credential } = await api.login({
      keyProof: await this.proof(key, 'login'),
      ...evidence,
    });
    return this.party(key, credential);
  }

  loginWithSecret(holder, secret = SECRETS[holder], api) {
    return this.login({ platformSecret: { holder, secret } }, api);
  }

  async join(principal, names = ['*']) {
    const { token } = await this.admin.api.createJoinToken({ principal, names });
    return this.login({ joinToken: token });
  }

  /** Names, each of a principal of its own. */
  async agents(...names) {
    const agents = [];
    for (const name of names) agents.push(await (await this.join(name)).create(name));
    return agents;
  }

  async verdict(credential, more = {}) {
    return (await this.admin.api.verify({ credential, ...more })).verdict.replace('VERDICT_', '');
  }

  async setPolicy(policy) {
    const count = () => this.context.logs.filter(({ file }) => file).length;
    const before = count();
    await writeFile(
      this.flags.principals,
      typeof policy === 'string' ? policy : JSON.stringify(policy),
    );
    await this.inTime(count, 1000).toBeGreaterThan(before);
  }

  /** Like `expect.poll`, with time passing meanwhile. */
  inTime(read, stepMs = MINUTE) {
    return expect.poll(() => (this.clock.advance(stepMs), read()), { interval: 10 });
  }

  sql(text) {
    if (text.startsWith('SELECT')) return this.database.query(text);
    return this.database.transaction((transaction) => transaction.query(text));
  }

  /** Collects a stream's responses until the test ends. */
  watch(call, request = {}) {
    const hangUp = new AbortController();
    onTestFinished(() => hangUp.abort());
    const responses = [];
    const read = async () => {
      for await (const response of this.api[call](request, { signal: hangUp.signal }))
        responses.push(response);
    };
    return {
      responses,
      ended: read().catch((error) => error),
      events: () => responses.flatMap(({ events }) => events),
      ids: () => responses.flatMap(({ ended }) => ended.map(({ id }) => id)),
    };
  }
}

/** The holder of a key and a credential. */
class Party {
  constructor(office, key, credential, caller) {
    Object.assign(this, caller, { office, key, credential, caller });
  }

  get api() {
    return this.at(this.office);
  }

  at(office) {
    return office.from('192.0.2.1', this.caller);
  }

  async create(name, { key = generateKey(), ...request } = {}, office = this.office) {
    const keyProof = await office.proof(key, 'name', name);
    const { credential } = await this.at(office).createName({ name, keyProof, ...request });
    return office.party(key, credential);
  }

  async renew(api = this.office.api) {
    const keyProof = await this.office.proof(this.key, 'renew', readCredential(this.credential).id);
    return this.office.party(this.key, (await api.renewCredential({ keyProof })).credential);
  }

  async delegate(to, request = {}) {
    return (await this.api.delegate({ to: to.name, permissions: ['send'], ...request })).delegation;
  }
}
