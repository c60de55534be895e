// Spreads calls over the replicas in turn, but passes over one that has lately been unavailable. A
// replica may keep its connections while it cannot serve. In a plain round, a caller that makes two
// calls at each try could then meet that replica with the second every time.
import { experimental, status, type ChannelOptions } from '@grpc/grpc-js';

const NAME = 'entente_round_robin';
/** Longer than a caller takes to try every replica. */
const AVOID_MS = 10_000;

class Config implements experimental.TypedLoadBalancingConfig {
  static createFromJson(): Config {
    return new Config();
  }

  getLoadBalancerName(): string {
    return NAME;
  }

  toJsonObject(): object {
    return { [NAME]: {} };
  }
}

class Balancer extends experimental.ChildLoadBalancerHandler {
  constructor(helper: experimental.ChannelControlHelper) {
    const failedAtMs = new Map<string, number>();
    super(
      experimental.createChildChannelControlHelper(helper, {
        updateState: (state, round, problem) =>
          helper.updateState(state, { pick: (call) => pick(round, call, failedAtMs) }, problem),
      }),
    );
  }

  override updateAddressList(
    endpoints: experimental.StatusOr<experimental.Endpoint[]>,
    _config: unknown,
    options: ChannelOptions,
    note: string,
  ): boolean {
    const round = experimental.parseLoadBalancingConfig({ round_robin: {} });
    return super.updateAddressList(endpoints, round, options, note);
  }

  override getTypeName(): string {
    return NAME;
  }
}

/** @param failedAtMs By address. */
function pick(
  round: experimental.Picker,
  call: experimental.PickArgs,
  failedAtMs: Map<string, number>,
): experimental.PickResult {
  for (const [address, atMs] of failedAtMs)
    if (performance.now() - atMs > AVOID_MS) failedAtMs.delete(address);
  const failureOf = ({ subchannel }: experimental.PickResult): number =>
    failedAtMs.get(subchannel?.getAddress() ?? '') ?? -Infinity;
  let picked = round.pick(call);
  // If all have failed, it is the turn of the one that did so longest ago.
  for (let left = failedAtMs.size; left > 0 && failureOf(picked) > -Infinity; left--) {
    const next = round.pick(call);
    if (failureOf(next) < failureOf(picked)) picked = next;
  }
  const address = picked.subchannel?.getAddress();
  if (!address) return picked;
  const onCallEnded = (code: status): void => {
    if (code === status.UNAVAILABLE) failedAtMs.set(address, performance.now());
    if (code === status.OK) failedAtMs.delete(address);
  };
  return { ...picked, onCallEnded };
}

/** For a channel's `grpc.service_config`. */
export function balancingConfig(): string {
  experimental.registerLoadBalancerType(NAME, Balancer, Config);
  return JSON.stringify({ loadBalancingConfig: [{ [NAME]: {} }] });
}
