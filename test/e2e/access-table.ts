import type { Holder } from '@entente/contracts';
import { createKeyProof, generateKey } from '@entente/identity';

/**
 * Who may make the call as the table writes it. An `owner` call names the agent in `Scene.owner`,
 * so another agent must be refused.
 */
export type Allowed =
  | 'anyone'
  | 'any credential'
  | 'owner'
  | 'login'
  | 'admin'
  | 'platform admin'
  | 'service'
  | 'replica';

/** Made afresh for each RPC, since some of them end what they name. */
export interface Scene {
  owner: Holder & { credential: string };
  inboxId: number;
  deadLetterId: number;
  /** From the owner to a third agent. */
  delegation: string;
  /** Of one of the owner's API keys. */
  apiKeyId: string;
  /** For a further key on the owner's name. */
  keyProof: () => Promise<string>;
}

type Row = [allowed: Allowed, request?: (scene: Scene) => object | Promise<object>];

const agent = ({ owner }: Scene): object => ({ agent: owner.name });
const name = ({ owner }: Scene): object => ({ name: owner.name });
const run = ({ owner }: Scene): object => ({ name: owner.name, runId: 'run' });
const reader = ({ inboxId }: Scene): object => ({ inboxId, readerId: 'reader' });
const deadLetters = ({ deadLetterId }: Scene): object => ({ ids: [deadLetterId] });
const message = ({ owner }: Scene): object => ({
  envelope: { performative: 'tell', sender: owner.name },
});

/** An API key for gRPC may do what its name may, with no role, but little at the naming service. */
export function isOpenToApiKeys(id: string): boolean {
  return !id.startsWith('NamingService/') || /\/(CreatePlainName|GetName|Verify)$/.test(id);
}

/** By `Service/Rpc`. An RPC that is in the protos and not here fails the test. */
export const ACCESS_TABLE: Record<string, Row> = {
  'StateService/WriteNode': ['owner', agent],
  'StateService/UploadNode': ['owner', agent],
  'StateService/ReadNode': ['owner', agent],
  'StateService/DownloadNode': ['owner', agent],
  'StateService/ListNodes': ['owner', agent],
  'StateService/DeleteNode': ['owner', agent],
  'StateService/DeleteState': ['owner', agent],
  'StateService/GetProperties': ['owner', agent],
  'StateService/SetProperties': ['owner', agent],
  'TransportService/RegisterAgent': ['owner', name],
  'TransportService/UpdateAgent': ['owner', name],
  'TransportService/UnregisterAgent': ['owner', name],
  'TransportService/ListAgents': ['any credential'],
  'TransportService/GetUsage': ['admin'],
  'TransportService/ReportStorage': ['service'],
  'TransportService/PauseDelivery': ['service', name],
  'TransportService/PassCalls': ['replica', () => ({ secret: 'a guess' })],
  'TransportService/WithdrawMessages': ['service'],
  'TransportService/WatchAgents': ['service'],
  'TransportService/SendMessage': ['owner', message],
  'TransportService/SendBatches': [
    'owner',
    (scene) => ({ sequence: 1, messages: [message(scene)] }),
  ],
  'TransportService/SetSchedule': [
    'owner',
    (scene) => ({ ...agent(scene), ...message(scene), key: 'k', timing: { everyMs: 3_600_000 } }),
  ],
  'TransportService/DeleteSchedule': ['owner', (scene) => ({ ...agent(scene), key: 'k' })],
  'TransportService/ListSchedules': ['owner', agent],
  'TransportService/ReceiveMessages': ['owner', agent],
  'TransportService/PullMessages': ['owner', agent],
  'TransportService/SettleMessages': [
    'owner',
    ({ inboxId }) => ({ settlements: [{ inboxId, positions: [1] }] }),
  ],
  'TransportService/GetWatermark': ['owner', agent],
  'TransportService/RenewLease': ['owner', reader],
  'TransportService/DrainReader': ['owner', reader],
  'TransportService/CloseReader': ['owner', reader],
  'TransportService/CreateInbox': ['owner', agent],
  'TransportService/ListInboxes': ['owner', agent],
  'TransportService/PeekInbox': ['owner', agent],
  'TransportService/PurgeInbox': ['owner', agent],
  'TransportService/DeleteInbox': ['owner', agent],
  'TransportService/Subscribe': ['owner', agent],
  'TransportService/Unsubscribe': ['owner', agent],
  'TransportService/ListSubscriptions': ['owner', agent],
  'TransportService/DefineGroup': ['any credential', () => ({ name: 'group' })],
  'TransportService/DeleteGroup': ['admin', () => ({ name: 'group' })],
  'TransportService/JoinGroups': ['owner', agent],
  'TransportService/LeaveGroups': ['owner', agent],
  'TransportService/ListGroups': ['any credential'],
  'TransportService/ListDeadLetters': ['owner', agent],
  'TransportService/ReplayDeadLetters': ['owner', deadLetters],
  'TransportService/DropDeadLetters': ['owner', deadLetters],
  'TransportService/SetProtection': ['service', name],
  'TransportService/ListProtectedNames': ['service'],
  'TransportService/ScreenMessages': ['service'],

  'SecureProxyService/ProtectAgent': ['owner', name],
  'SecureProxyService/UnprotectAgent': ['owner', name],
  'SecureProxyService/GetProtection': ['owner', name],
  'SecureProxyService/ListProtections': ['any credential'],
  'SecureProxyService/CheckMessage': ['owner', name],
  'SecureProxyService/ListDenials': ['owner', name],
  'SecureProxyService/RotateSigningKey': ['owner', name],
  'SecureProxyService/GetSigningKeys': ['owner', name],
  'SecureProxyService/SignCasaFrames': ['service', name],

  'SpacesService/CreateSpace': ['platform admin'],
  'SpacesService/GetSpace': ['platform admin'],
  'SpacesService/ListSpaces': ['platform admin'],
  'SpacesService/UpdateSpace': ['platform admin'],
  'SpacesService/DeleteSpace': ['platform admin'],
  'SpacesService/WatchSpaces': ['service'],
  'SpacesService/WakeSpaces': ['service'],
  'SpacesService/ReportSpace': ['service'],

  'PlatformService/GetAddresses': ['anyone'],

  'GatewayService/OpenConnector': ['any credential'],

  'DirectoryService/RegisterDescription': ['owner', (scene) => ({ description: name(scene) })],
  'DirectoryService/ModifyDescription': ['owner', name],
  'DirectoryService/DeregisterDescription': ['owner', name],
  'DirectoryService/GetDescription': ['any credential', name],
  'DirectoryService/SearchDescriptions': ['any credential'],
  'DirectoryService/WatchDescriptions': ['any credential'],
  'DirectoryService/OpenPresence': ['owner', run],
  'DirectoryService/RenewPresence': ['owner', run],
  'DirectoryService/ClosePresence': ['owner', run],
  // The other agent's trust level is 0, which gives no authority.
  'DirectoryService/ControlAgent': [
    'owner',
    (scene) => ({ ...name(scene), command: 'LIFECYCLE_COMMAND_SUSPEND' }),
  ],

  // A stranger to a commitment finds none: commitments/calls.spec.ts tests that.
  'CommitmentService/CreateCommitment': ['owner', agent],
  'CommitmentService/GetCommitment': ['any credential'],
  'CommitmentService/ListCommitments': ['any credential'],
  'CommitmentService/WatchCommitments': ['any credential'],
  'CommitmentService/DesignateCommitment': ['owner', agent],
  'CommitmentService/UpdateCommitment': ['owner', agent],
  'CommitmentService/ExtendCommitment': ['owner', agent],
  'CommitmentService/ReleaseCommitment': ['owner', agent],
  'CommitmentService/SetNotices': ['owner', agent],
  'CommitmentService/PullExecutable': ['owner', agent],
  'CommitmentService/BeginExecution': ['owner', agent],
  'CommitmentService/RenewExecution': ['owner', agent],
  'CommitmentService/FinishExecution': ['owner', agent],
  'CommitmentService/GetDebtorRecord': ['owner', ({ owner }) => ({ debtor: owner.name })],

  // A stranger to a task finds none: tasks/tasks.spec.ts tests that.
  'TasksService/StartTasks': ['owner', (scene) => ({ starts: [{ actor: agent(scene) }] })],
  'TasksService/GetTask': ['any credential'],
  'TasksService/GetTaskHistory': ['any credential'],
  'TasksService/ListTasks': ['any credential'],
  'TasksService/WatchTask': ['any credential'],
  'TasksService/FollowTasks': ['any credential', () => ({ follows: [{ id: '1' }] })],
  'TasksService/WatchChanges': ['any credential'],
  'TasksService/AnswerTask': ['any credential'],
  'TasksService/SignalTask': ['any credential'],
  'TasksService/CancelTask': ['any credential'],
  'TasksService/RetryTask': ['any credential'],
  'TasksService/ReportTasks': ['owner', agent],
  'TasksService/ReceiveRuns': ['owner', agent],
  'TasksService/BeginJobs': ['owner', agent],
  'TasksService/UpdateRuns': ['owner', agent],
  'TasksService/KeepBid': ['owner', agent],
  'TasksService/TakeBid': ['owner', agent],

  'DoorService/ExposeAgent': ['owner', name],
  'DoorService/UnexposeAgent': ['owner', name],
  'DoorService/ListExposures': ['any credential'],
  'DoorService/LinkAgent': ['admin'],
  'DoorService/UnlinkAgent': ['admin'],
  'DoorService/ListLinks': ['admin'],

  'NamingService/CreatePlainName': ['any credential'],
  'NamingService/Login': ['anyone'],
  'NamingService/LoginWithKerberos': ['anyone'],
  'NamingService/RenewCredential': ['anyone'],
  'NamingService/CreateLogin': [
    'login',
    async () => ({ keyProof: await createKeyProof(generateKey(), 'login', '', Date.now()) }),
  ],
  'NamingService/CreateJoinToken': ['admin', () => ({ principal: 'guest' })],
  'NamingService/CreateName': [
    'owner',
    async ({ owner, keyProof }) => ({
      name: owner.name,
      principal: owner.principal,
      keyProof: await keyProof(),
    }),
  ],
  'NamingService/GetName': ['any credential', name],
  'NamingService/ListNames': ['admin'],
  // It can only name its own caller.
  'NamingService/ReleaseName': ['any credential'],
  'NamingService/RevokeName': ['admin', name],
  'NamingService/WatchNames': ['admin'],
  'NamingService/Delegate': ['any credential', () => ({ to: 'third', permissions: ['send'] })],
  'NamingService/RevokeDelegation': ['owner', ({ delegation }) => ({ delegation })],
  'NamingService/CreateOneTimeId': ['any credential'],
  'NamingService/Verify': ['any credential', ({ owner }) => ({ credential: owner.credential })],
  'NamingService/CreateApiKey': ['owner', name],
  'NamingService/ListApiKeys': ['owner', name],
  'NamingService/RevokeApiKey': ['owner', ({ apiKeyId }) => ({ id: apiKeyId })],
  'NamingService/CheckBearer': ['service'],
  'NamingService/CheckStanding': ['service'],
  'NamingService/ListIssuers': ['service'],
  'NamingService/GetKeys': ['anyone'],
  'NamingService/RotateKeys': ['platform admin'],
  'NamingService/WatchTrust': ['service'],
  'NamingService/ReserveName': ['service'],
  'NamingService/SetSpaces': ['service'],
};
