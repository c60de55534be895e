import { overLimit, QUOTA_NAMES, type HostedSpace, type Quotas } from '@entente/contracts';
import { Counter, Gauge, type Registry } from 'prom-client';
import type { SpaceContext } from '../../service.js';
import { flagName } from '../../settings/settings.js';

/** @param entry Gives the space as it is listed now. */
export function spaceContext(entry: () => HostedSpace, metrics: Registry): SpaceContext {
  const { name } = entry().space!;
  const quotas = (): Quotas => entry().space!.quotas!;
  metrics.setDefaultLabels({ space: name });
  const refusals = new Counter({
    name: 'entente_quota_refusals_total',
    help: 'Messages and calls that a space has refused for a quota.',
    labelNames: ['quota'],
    registers: [metrics],
  });
  new Gauge({
    name: 'entente_quota_limit',
    help: "A space's quotas.",
    labelNames: ['quota'],
    registers: [metrics],
    collect() {
      for (const [quota, limit] of Object.entries({ ...quotas() })) this.set({ quota }, limit);
    },
  });
  return {
    name,
    id: entry().space!.id,
    database: entry().space!.database,
    number: entry().number,
    get quotas() {
      return quotas();
    },
    refuse(quota, count = 1) {
      refusals.inc({ quota }, count);
      return overLimit(
        `the space ${name} has reached its quota of ${quotas()[quota]} ${QUOTA_NAMES[quota]} (entente spaces update ${flagName(quota)})`,
      );
    },
  };
}
