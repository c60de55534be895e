import type { NamingHandlers } from '@entente/contracts';
import { makeUpName } from '../rules/names.js';

export const createPlainName: NamingHandlers['createPlainName'] = ({ prefix }) =>
  new Promise((resolve) => resolve({ name: makeUpName(prefix || undefined) }));
