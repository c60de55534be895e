import type { Settings } from '@entente/runtime';
import type { Schema } from '@entente/store';
import { casa } from './casa/casa.js';
import { companions } from './companions/companions.js';
import { jatlite } from './jatlite/jatlite.js';
import { LINK_SETTINGS } from './net/settings.js';
import { trips } from './trips/trips.js';

/** They start in this order, so one that shares the ports of others goes before them. */
export const DIALECTS = [companions, trips, casa, jatlite];

type AllOf<Union> = (Union extends unknown ? (each: Union) => void : never) extends (
  all: infer All,
) => void
  ? All
  : never;

export const GATEWAY_SETTINGS = Object.assign(
  {},
  ...DIALECTS.map(({ settings }) => settings),
  LINK_SETTINGS,
) as AllOf<(typeof DIALECTS)[number]['settings']> & typeof LINK_SETTINGS;

export type GatewaySettings = Settings<typeof GATEWAY_SETTINGS>;

export const GATEWAY_SCHEMAS: Schema[] = DIALECTS.flatMap((dialect) => dialect.schema ?? []);

export const PORT_USES: Record<string, string> = Object.fromEntries(
  DIALECTS.flatMap(({ portUses = {} }) => Object.entries(portUses)),
);
