// gRPC's health and reflection services. Each is set up at its first call, since loading their
// packages and indexing the protos would add about 190 ms of processor time to every start.
import { createRequire } from 'node:module';
import { FILE_DESCRIPTORS } from '@entente/contracts';
import type { MethodDefinition, Server } from '@grpc/grpc-js';
import type { PackageDefinition } from '@grpc/proto-loader';
import type * as Reflection from '@grpc/reflection';
import type * as Health from 'grpc-health-check';

export const HEALTH_SERVICE = 'grpc.health.v1.Health';

const HEALTH_METHODS = {
  [`/${HEALTH_SERVICE}/Check`]: 'unary',
  [`/${HEALTH_SERVICE}/List`]: 'unary',
  [`/${HEALTH_SERVICE}/Watch`]: 'serverStream',
};
const REFLECTION_METHODS = {
  '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo': 'bidi',
  '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo': 'bidi',
};

type Handler = (...call: unknown[]) => void;
type Method = MethodDefinition<object, object> & { handle: Handler };

interface Implementation {
  addToServer(server: Pick<Server, 'addService'>): void;
}

const load = createRequire(import.meta.url);

/** Returns the way to say whether the services are ready. */
export function addHealth(server: Server, services: string[]): (isReady: boolean) => void {
  let health: Health.HealthImplementation | undefined;
  let isServing = false;
  const publish = (): void => {
    for (const name of ['', ...services])
      health?.setStatus(name, isServing ? 'SERVING' : 'NOT_SERVING');
  };
  addLazily(server, HEALTH_METHODS, () => {
    health = new (load('grpc-health-check') as typeof Health).HealthImplementation();
    publish();
    return health;
  });
  return (isReady) => {
    if (isReady === isServing) return;
    isServing = isReady;
    publish();
  };
}

export function addReflection(server: Server, services: string[]): void {
  addLazily(server, REFLECTION_METHODS, () => {
    const { ReflectionService } = load('@grpc/reflection') as typeof Reflection;
    const fileDescriptorProtos = FILE_DESCRIPTORS.map((file) => Buffer.from(file, 'base64'));
    const definitions = { entente: { fileDescriptorProtos } } as unknown as PackageDefinition;
    return new ReflectionService(definitions, { services });
  });
}

/** @param kinds The kind of each method, by its path. */
function addLazily(
  server: Server,
  kinds: Record<string, string>,
  make: () => Implementation,
): void {
  let methods: Map<string, Method> | undefined;
  for (const [path, kind] of Object.entries(kinds)) {
    const method = (): Method => (methods ??= methodsOf(make())).get(path)!;
    server.register(
      path,
      (...call: unknown[]) => method().handle(...call),
      (response: object) => method().responseSerialize(response),
      (bytes) => method().requestDeserialize(bytes),
      kind,
    );
  }
}

/** By path. The packages hand their handlers only to a server, so they get a stand-in for one. */
function methodsOf(implementation: Implementation): Map<string, Method> {
  const methods = new Map<string, Method>();
  implementation.addToServer({
    addService(definition, handlers) {
      for (const [rpc, method] of Object.entries(definition)) {
        const handle = (handlers[rpc] ?? handlers[method.originalName!]) as Handler;
        methods.set(method.path, { ...method, handle });
      }
    },
  });
  return methods;
}
