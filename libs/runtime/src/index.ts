// What every service is built from, so that a service holds only what is its own.
//
// service-definition.ts  how a service declares itself: start here
// hosting/               runs the definitions, for `entente up` and `entente serve`
// stateful/              parts for a service with a store: its start and stop, commits and watches
// auth/, tls/            who is calling, and whether they may
// grpc/, http-server.ts  the two ports
// settings/, time/       flags and variables; clocks, which tests replace
// memory/                the process's one budget for mail in transit
export * from './auth/follow-names.js';
export * from './auth/own-names.js';
export * from './auth/gatekeeper.js';
export * from './auth/guard.js';
export type { ProofLedger } from './auth/proof-ledger.js';
export * from './grpc/bounded-requests.js';
export * from './grpc/server.js';
export * from './handlers.js';
export * from './hosting/npm-shell.js';
export * from './http-guards.js';
export * from './http-server.js';
export * from './log.js';
export * from './memory/budget.js';
export * from './memory/stall-watch.js';
export * from './metrics.js';
export * from './network.js';
export * from './service-definition.js';
export * from './service.js';
export * from './settings/settings.js';
export * from './settings/shared.js';
export * from './settings/types.js';
export * from './stateful/index.js';
export * from './time/clock.js';
export * from './time/system-clock.js';
export * from './time/test-clock.js';
export * from './time/wrong-clock.js';
export * from './tls/authority.js';
export * from './tls/certificate-files.js';
export * from './tracer.js';
