import { createRequire } from 'node:module';
import { FILE_DESCRIPTORS } from '@entente/contracts';
import type {
  handleBidiStreamingCall,
  MethodDefinition,
  Server,
  ServiceDefinition,
} from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import type * as Reflection from '@grpc/reflection';

const RPC = 'ServerReflectionInfo';
const PATHS = ['v1', 'v1alpha'].map(
  (version) => `/grpc.reflection.${version}.ServerReflection/${RPC}`,
);

type Handler = handleBidiStreamingCall<object, object>;
type Method = MethodDefinition<object, object> & { handle: Handler };

/** Reflection is set up at its first call, since indexing the protos would slow every start. */
export function addReflection(server: Server, services: string[]): void {
  let methods: Map<string, Method> | undefined;
  for (const path of PATHS) {
    const method = (): Method => (methods ??= loadMethods(services)).get(path)!;
    const handle: Handler = (call) => method().handle(call);
    server.register(
      path,
      handle,
      (response: object) => method().responseSerialize(response),
      (bytes) => method().requestDeserialize(bytes),
      'bidi',
    );
  }
}

/** By path. The library hands its handlers only to a server, so it is given a stand-in for one. */
function loadMethods(services: string[]): Map<string, Method> {
  const { ReflectionService } = createRequire(import.meta.url)(
    '@grpc/reflection',
  ) as typeof Reflection;
  const fileDescriptorProtos = FILE_DESCRIPTORS.map((file) => Buffer.from(file, 'base64'));
  const definitions = { entente: { fileDescriptorProtos } } as unknown as PackageDefinition;
  const methods = new Map<string, Method>();
  new ReflectionService(definitions, { services }).addToServer({
    addService(definition: ServiceDefinition, handlers) {
      methods.set(definition[RPC]!.path, { ...definition[RPC]!, handle: handlers[RPC] as Handler });
    },
  });
  return methods;
}
