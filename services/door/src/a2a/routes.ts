import type { PageHandler } from '@entente/runtime';
import type { Front } from '../http/front.js';

export function createHandler(_front: Front): PageHandler {
  return () => ({ status: 501, body: 'A2A is not served yet\n' });
}
