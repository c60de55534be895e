import { duration, listOf, text, wholeNumber, within, type SettingTable } from '@entente/runtime';

/** The dialect's name, in agents' records, origins and metrics. */
export const COMPANIONS = 'companions';

export const COMPANIONS_SETTINGS = {
  companionsHold: {
    type: within(duration, '1s'),
    default: '5m',
    help: 'how long the name and mail of a Companions agent are held while its listener is down',
  },
  companionsPing: {
    type: within(duration, '1s'),
    default: '30s',
    help: 'how often a Companions agent is pinged',
  },
  companionsPackages: {
    type: listOf(text('package')),
    default: 'COMMON-LISP-USER,CL-USER',
    help: "Lisp packages that Companions agents have, and so may appear in other agents' content",
  },
  maxCompanionsAgents: { type: wholeNumber(1), default: '1000', help: 'most Companions agents' },
} satisfies SettingTable;
