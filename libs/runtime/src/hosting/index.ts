// Runs services from their definitions: all in one process, or one replica of one. It is apart from
// the runtime's own index, so that a command which only calls the platform does not load it.
export { addressKeyOf } from './addresses.js';
export * from './catalogue.js';
export { OwnAuthority } from './own-authority.js';
export * from './run-platform.js';
export * from './run-replica.js';
export { ServiceGroup } from './service-group.js';
export { siblingsOf } from './siblings.js';
export { storesOf } from './spaces/space-services.js';
