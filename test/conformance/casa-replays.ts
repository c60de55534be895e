// What becomes of each recording in fixtures/casa/wire. docs/reference/casa.md explains the differences.

const [LAC, ROOM] = [9000, 9103];

export interface Replay {
  /** The recorded parties whose place the gateway takes, with their ports. */
  places: Record<string, number>;
  /** The place is an agent's, so a gRPC agent behind the gateway gives the recorded answers. */
  isAgent?: boolean;
  /** Who has registered, joined the domain, and subscribed to it, before the recording starts. */
  registered?: string[];
  members?: string[];
  watchers?: string[];
  /** The domain is deleted at the start. */
  isDeleted?: boolean;
  /** The recorded frames that are left out. */
  without?: RegExp;
  /** Text of the gateway's recorded frames that it writes otherwise. */
  instead?: [RegExp, string][];
  /** The performatives and acts of what the gateway writes and CASA did not. */
  extra?: string[];
}

const lac = (more: Partial<Replay> = {}): Replay => ({ places: { LAC }, ...more });
const room = (members: string[], more: Partial<Replay> = {}): Replay => ({
  places: { LAC, room: ROOM },
  registered: ['alice', 'bob'],
  members,
  watchers: members,
  ...more,
});
const agent = (name: string, port: number, more: Partial<Replay> = {}): Replay => ({
  places: { [name]: port },
  isAgent: true,
  ...more,
});
const bob = (more?: Partial<Replay>): Replay => agent('bob', 9102, more);
const peer = (more?: Partial<Replay>): Replay => agent('peer', 9210, more);
const BOTH = ['alice', 'bob'];
/** CASA's answer to a step 4 that comes at once. The gateway has no such race. */
const LOST_RACE = /^\( not-understood :act agree\|propose/;
/** The LAC cannot know a folder on the agent's host. */
const RELATIVE_FILE: [RegExp, string] = [/\/var\/casa\//, ''];

export const REPLAYS: Record<string, Replay> = {
  'lac-register': lac({ instead: [RELATIVE_FILE] }),
  'lac-resolve': lac({ registered: BOTH }),
  'lac-resolve-unknown': lac({ extra: ['failure discharge|perform|resolve_url'] }),
  'lac-lists': lac({
    registered: [...BOTH, 'yp'],
    members: ['alice'],
    places: { LAC, room: ROOM },
    instead: [
      // A domain is at the gateway's own address, and the types are those of today's agents.
      [/demo@(127\.0\.0\.1:9103\S*room)\?lac=9000/, '$1'],
      [/casa\.YellowPagesAgent\ncasa\.ChatAgent/, 'casa.TransientAgent\ncasa.YellowPagesAgent'],
    ],
  }),
  'lac-find-instance-unsupported': lac(),
  'lac-unregister': lac({
    registered: ['yp'],
    extra: ['propose discharge|perform|unregister_instance'],
  }),
  'peer-lac': lac({
    instead: [RELATIVE_FILE],
    extra: ['propose discharge|perform|unregister_instance'],
  }),
  'peer-lac-bad-register': lac({ extra: ['failure discharge|perform|register_instance'] }),

  'cd-join': room([]),
  'cd-second-join': room(['alice']),
  'cd-get-members': room(BOTH),
  'cd-broadcast': room(BOTH),
  'cd-directed': room(BOTH),
  'cd-history-unsupported': room(BOTH),
  'cd-cancel-subscription': room(BOTH),
  'cd-withdraw': room(BOTH, {
    // CASA withdraws the member, and then reports that it could not find it.
    instead: [
      [
        /class casa\.Status :content .*"(?= \)$)/,
        'casa.Status :content (casa.Status)"( 0 \\"\\"  )"',
      ],
    ],
  }),
  'peer-cd': room(['alice'], { watchers: BOTH, without: LOST_RACE }),
  'agent-exit': room(BOTH, {
    // She has unregistered by the time her own withdrawal is announced.
    watchers: ['bob'],
    without:
      /^\( (inform :act update .*:receiver \S*alice|not-understood \S* \S* :sender \S*alice)/,
  }),
  'cd-exit': room(['bob'], {
    watchers: BOTH,
    isDeleted: true,
    // No message of the platform's tells an agent to exit, and a group is not registered.
    without: /:act (exit|unregister_instance) /,
  }),

  execute: bob(),
  'execute-error': bob(),
  'ping-execute': bob(),
  'ping-act-unsupported': bob(),
  'not-understood': bob(),
  refuse: bob(),
  'query-fipa-sl': bob(),
  'query-unknown-act': bob(),
  'peer-query-acts': bob(),
  'peer-subscribe-fipa-sl': bob(),
  'peer-request': bob(),
  'peer-connections': bob(),
  'peer-reconnect': bob(),
  'peer-no-sender-first': bob(),
  'peer-xml-to-kqml': bob({ extra: ['agree request|ping'] }),
  'peer-missing-fields': bob({
    // The gateway supplies the label that p-5 lacks, and host and port alone (p-10) mean the LAC.
    without: new RegExp(`${LOST_RACE.source}|:conversation-id p-(5|10) `),
    // It also serves or refuses what CASA drops.
    extra: [
      ...Array<string>(4).fill('agree request|execute'),
      'not-understood request|execute',
      'refuse request|execute',
    ],
  }),
  'peer-as-server': peer(),
  'peer-as-server-failure': peer(),
  'peer-as-server-refuse': peer(),
  'xml-request': agent('xavier', 9302),
  'xml-not-understood': agent('xavier', 9302),
  'yellow-pages-unsupported': agent('yp', 9104),
};

/** The server in these is wrong on purpose, so the gateway takes the client's place. */
export const WRONG_SERVERS = [
  'peer-as-server-no-agree',
  'peer-as-server-no-conversation-id',
  'peer-as-server-no-in-reply-to',
  'peer-as-server-silent',
];

/** CASA loses its place after stray bytes, so there are no answers to compare. */
export const BAD_FRAMING = ['peer-framing', 'peer-resync'];

export const NOT_APPLICABLE: Record<string, string> = {
  'lac-exit': "CASA's LAC tells its agents to exit with it, and the gateway's outlive a restart",
};
