import type { CallContext } from '@entente/contracts';
import { SERVICES } from '@entente/cli';

/** For a test that calls handlers directly: what a call from this service comes with. */
export function fromService(service: string): Pick<CallContext, 'service' | 'rights'> {
  return { service, rights: SERVICES.find(({ name }) => name === service)!.rights };
}
