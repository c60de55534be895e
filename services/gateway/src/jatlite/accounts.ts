import { isPlatformName, nameKey, retrying, type Agent } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import type { Database, Schema } from '@entente/store';
import {
  findAgent,
  registerAgent,
  setAttributes,
  unlessEnded,
  type TransportAccess,
} from '../shared/agents.js';
import { Refusal } from '../shared/refusals.js';
import { FairQueue } from './fair-queue.js';
import { hashPassword, isPassword, WrongPasswords } from './passwords.js';
import { JATLITE } from './settings.js';

export const JATLITE_SCHEMA: Schema = {
  name: 'gateway_jatlite',
  migrations: [
    {
      sql: `
        CREATE TABLE gateway_jatlite.accounts (
          name_key TEXT PRIMARY KEY,
          agent_id TEXT NOT NULL,
          password_hash TEXT NOT NULL
        )`,
    },
  ],
};

/** A row whose agent has ended, as when an operator deletes it, gives way to the name's next holder. */
const CLAIM = `
  INSERT INTO gateway_jatlite.accounts AS account (name_key, agent_id, password_hash)
  VALUES ($1, $2, $3)
  ON CONFLICT (name_key) DO UPDATE
    SET agent_id = excluded.agent_id, password_hash = excluded.password_hash
    WHERE account.agent_id <> excluded.agent_id
  RETURNING agent_id`;
const SELECT_HASH = `
  SELECT password_hash FROM gateway_jatlite.accounts WHERE name_key = $1 AND agent_id = $2`;
const DELETE = 'DELETE FROM gateway_jatlite.accounts WHERE name_key = $1 AND agent_id = $2';

export interface Login {
  name: string;
  password: string;
  /** Where it comes from. */
  address: string;
}

/** Registrations. The agent is the transport's, and only its password's hash is kept here. */
export class Accounts {
  readonly #hashQueue = new FairQueue();
  readonly #wrongPasswords: WrongPasswords;

  constructor(
    private readonly context: TransportAccess & { clock: Clock },
    private readonly database: Database,
  ) {
    this.#wrongPasswords = new WrongPasswords(context.clock);
  }

  /** Registering again with the same password changes the attributes, and nothing else. */
  async register(login: Login, attributes: Record<string, string>): Promise<void> {
    const { name, password, address } = login;
    if (isPlatformName(name)) throw new Refusal('that name belongs to the platform');
    const hash = await this.#hashing(address, () => hashPassword(password));
    const spec = { anonymous: false, dialect: JATLITE, attributes: {} };
    const agent = await registerAgent(this.context, name, spec);
    const isOurs =
      agent.spec?.dialect === JATLITE &&
      agent.name === name &&
      ((await this.#claim(agent, hash)) || (await this.#hasPassword(agent, login)));
    if (!isOurs) throw new Refusal('the name is taken');
    await setAttributes(this.context, name, attributes);
  }

  async logIn(login: Login): Promise<Agent> {
    const { name } = login;
    const agent = await findAgent(this.context, name);
    const isKnown = agent?.spec?.dialect === JATLITE && agent.name === name;
    if (isKnown && (await this.#hasPassword(agent, login))) return agent;
    throw new Refusal('unknown name or wrong password');
  }

  /** Its waiting mail becomes dead letters. */
  async unregister({ name, id }: Agent): Promise<void> {
    const { transport, stopping } = this.context;
    const request = { name, reason: 'it unregistered' };
    await unlessEnded(retrying(stopping, () => transport.unregisterAgent(request)));
    await this.database.transaction((one) => one.query(DELETE, [nameKey(name), id]));
  }

  async #claim({ name, id }: Agent, hash: string): Promise<boolean> {
    const rows = await this.database.transaction((one) =>
      one.query(CLAIM, [nameKey(name), id, hash]),
    );
    return rows.length > 0;
  }

  async #hasPassword({ name, id }: Agent, { password, address }: Login): Promise<boolean> {
    const [row] = await this.database.query<{ password_hash: string }>(SELECT_HASH, [
      nameKey(name),
      id,
    ]);
    if (!row) return false;
    return this.#hashing(address, () =>
      this.#wrongPasswords.attempt(`${id} ${address}`, () =>
        isPassword(password, row.password_hash),
      ),
    );
  }

  #hashing<Result>(address: string, work: () => Promise<Result>): Promise<Result> {
    return this.#hashQueue.take(address, () => {
      this.context.stopping.throwIfAborted();
      return work();
    });
  }
}
