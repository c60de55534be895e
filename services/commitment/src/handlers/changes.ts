import {
  checkAmount,
  denied,
  failedPrecondition,
  invalid,
  LAST_DATE_MS,
  shown,
} from '@entente/contracts';
import type { CommitmentHandlers, UpdateCommitmentRequest } from '@entente/contracts';
import type { CommitmentDeps } from '../deps.js';
import { amend, designate, extend, hasEnded } from '../model/index.js';
import type { Amendment, Commitment } from '../model/index.js';
import { Access } from '../rules/access.js';
import { checkParameters, checkRoom, reasonOf } from '../rules/checks.js';
import { outcomeOf } from '../rules/terms.js';
import { commitmentToWire, stateFromWire } from '../rules/wire.js';
import { saveWanted } from '../sql/notices.js';
import { checkOutstanding, editInTurn } from './edit.js';

type Deps = Pick<
  CommitmentDeps,
  'database' | 'isSecure' | 'log' | 'rules' | 'settings' | 'transport' | 'writer'
>;

type ChangeHandlers = Pick<
  CommitmentHandlers,
  | 'designateCommitment'
  | 'updateCommitment'
  | 'extendCommitment'
  | 'releaseCommitment'
  | 'setNotices'
>;

const SETTABLE_FLAGS = ['shared', 'persistent', 'marked'] as const;

export function changeHandlers(deps: Deps): ChangeHandlers {
  return {
    async designateCommitment({ agent, id, state: given, reason }, context) {
      const access = new Access(context, agent);
      const state = stateFromWire(given);
      if (state !== 'started' && state !== 'fulfilled' && state !== 'cancelled')
        throw invalid(
          `a commitment can be designated started, fulfilled or cancelled, not ${state}`,
        );
      return editInTurn(deps, access, id, (draft, entry) => {
        const { commitment } = entry;
        const isMaker = commitment.policy === undefined && access.isDebtor(commitment);
        if (!access.isAdmin && !access.isCreditor(commitment) && !isMaker)
          throw denied(
            'only the creditor may designate it, or the debtor if it created it by a call',
          );
        const change = designate(commitment, state, draft.nowMs, reasonOf(reason));
        draft.apply(entry, change, { agent: access.name });
        return {
          commitment: commitmentToWire(entry.commitment),
          designated: !hasEnded(commitment),
        };
      });
    },

    async updateCommitment(request, context) {
      const access = new Access(context, request.agent);
      const flags = flagsOf(request);
      return editInTurn(deps, access, request.id, (draft, entry) => {
        const { commitment } = entry;
        if (!access.isAdmin && !access.isCreditor(commitment)) {
          if (!access.isDebtor(commitment))
            throw denied('only its parties may change a commitment');
          if ('persistent' in flags) throw denied('only the creditor may change "persistent"');
        }
        checkOutstanding(entry);
        if (Object.keys(request.parameters).length > 0) checkRoom(draft.head.bytes, deps.settings);
        const parameters = parametersOf(commitment, request);
        const amendment = { ...flags, priority: request.priority, parameters };
        const change = amend(commitment, amendment, draft.nowMs, deps.settings.commitmentTimeout);
        draft.apply(entry, change, { agent: access.name });
        return { commitment: commitmentToWire(entry.commitment) };
      });
    },

    async extendCommitment({ agent, id, dueAtMs }, context) {
      const access = new Access(context, agent);
      checkAmount('due_at_ms', dueAtMs, { min: 1, max: LAST_DATE_MS });
      return editInTurn(deps, access, id, (draft, entry) => {
        const { commitment } = entry;
        if (!access.isCreditor(commitment))
          throw denied('only the creditor may extend a commitment');
        checkOutstanding(entry);
        if (commitment.dueAtMs === undefined)
          throw failedPrecondition(`commitment ${id} has no deadline`);
        if (dueAtMs < commitment.dueAtMs)
          throw invalid(
            `due_at_ms is ${dueAtMs}, before the deadline that it has, ${commitment.dueAtMs}`,
          );
        draft.apply(entry, extend(commitment, dueAtMs, draft.nowMs), { agent: access.name });
        return { commitment: commitmentToWire(entry.commitment) };
      });
    },

    async releaseCommitment({ agent, id, reason }, context) {
      const access = new Access(context, agent);
      const why = `the creditor released it${reason ? `: ${reasonOf(reason)}` : ''}`;
      return editInTurn(deps, access, id, (draft, entry) => {
        const { commitment } = entry;
        if (!access.isCreditor(commitment))
          throw denied('only the creditor may release a commitment');
        if (commitment.state !== 'cancelled') checkOutstanding(entry);
        draft.apply(entry, designate(commitment, 'cancelled', draft.nowMs, why), {
          agent: access.name,
        });
        return { commitment: commitmentToWire(entry.commitment) };
      });
    },

    async setNotices({ agent, states }, context) {
      const id = new Access(context, agent).ownId('manage');
      const outcomes = [...new Set(states.map(outcomeOf))];
      await deps.writer.run(({ transaction, nowMs }) =>
        saveWanted(transaction, [agent, id], outcomes, nowMs),
      );
      return {};
    },
  };
}

function flagsOf({ setFlags, clearFlags }: UpdateCommitmentRequest): Amendment {
  const flags: Amendment = {};
  for (const name of [...setFlags, ...clearFlags]) {
    const flag = SETTABLE_FLAGS.find((one) => one === name);
    if (!flag)
      throw invalid(
        `${shown(name)} is no flag that can be changed; there are ${SETTABLE_FLAGS.join(', ')}`,
      );
    if (setFlags.includes(flag) && clearFlags.includes(flag))
      throw invalid(`the flag ${flag} is both set and cleared`);
    flags[flag] = setFlags.includes(flag);
  }
  return flags;
}

function parametersOf(
  commitment: Commitment,
  { parameters, removeParameters }: UpdateCommitmentRequest,
): Record<string, string> | undefined {
  if (Object.keys(parameters).length + removeParameters.length === 0) return undefined;
  const merged = { ...commitment.parameters, ...parameters };
  for (const name of removeParameters) delete merged[name];
  return checkParameters(merged);
}
