// What follows from the list of a platform's services.
import { TRANSPORT_SERVICE } from '@entente/contracts';
import type { Schema } from '@entente/store';
import type { ServiceDefinition } from '../service-definition.js';
import type { SettingTable } from '../settings/settings.js';

/** Each comes after those that it calls. */
export type Catalogue = readonly ServiceDefinition[];

/** Those that `entente serve` runs. */
export function wholeServices(catalogue: Catalogue): Catalogue {
  return catalogue.filter(({ partOf }) => !partOf);
}

export function partsOf(catalogue: Catalogue, { name }: ServiceDefinition): Catalogue {
  return catalogue.filter(({ partOf }) => partOf === name);
}

/** Those that are started once in each space. */
export function servicesInEachSpace(catalogue: Catalogue): Catalogue {
  return catalogue.filter(({ scope }) => !scope);
}

/** It leads every list that a user sees, and a backup needs the busiest first. */
function transportFirst(catalogue: Catalogue): Catalogue {
  const rank = ({ contracts }: ServiceDefinition): number =>
    contracts.includes(TRANSPORT_SERVICE) ? 0 : 1;
  return catalogue.toSorted((one, other) => rank(one) - rank(other));
}

/** Those that can be called, and so have an address. */
export function callableServices(catalogue: Catalogue): Catalogue {
  return transportFirst(wholeServices(catalogue)).filter(({ contracts }) => contracts.length > 0);
}

/** The settings of a service and its parts that this command takes. It loads their code. */
export async function settingsOf(
  catalogue: Catalogue,
  service: ServiceDefinition,
  command: 'up' | 'serve',
): Promise<SettingTable> {
  const code = await Promise.all(
    [service, ...partsOf(catalogue, service)].map((one) => one.load()),
  );
  const all = code.flatMap(({ settings }) => Object.entries(settings));
  return Object.fromEntries(all.filter(([, { only = command }]) => only === command));
}

/** What a backup holds. */
export async function schemasOf(catalogue: Catalogue): Promise<Schema[]> {
  const code = await Promise.all(transportFirst(catalogue).map((one) => one.load()));
  return code.flatMap(({ schemas = [] }) => schemas);
}
