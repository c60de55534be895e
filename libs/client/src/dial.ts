import { once } from 'node:events';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';
import type { Client } from '@grpc/grpc-js';
import { closeWhenSilent } from './silence.js';

/** Time for three tries at connecting, or for a ping that is sent every 2 s to be answered. */
const SILENCE_MS = 4000;
const TCP_KEEPALIVE_MS = 10_000;

interface Subchannel {
  connector: { tcpConnect: (address: TcpNetConnectOpts) => Promise<Socket> };
}

interface Internals {
  internalChannel: { subchannelPool: { getOrCreateSubchannel: (...key: unknown[]) => Subchannel } };
}

/**
 * Makes a client give up on a silent address, and so look its name up again. grpc-js waits minutes
 * for a connection and has no public way to its sockets, so this replaces a private method. The
 * client must have a pool of subchannels to itself.
 *
 * @param isPinged Whether the server is pinged, so that silence means trouble later on too.
 */
export function giveUpOnSilence(client: Client, isPinged: boolean): void {
  const pool = (client.getChannel() as unknown as Internals).internalChannel.subchannelPool;
  const getOrCreate = pool.getOrCreateSubchannel.bind(pool);
  pool.getOrCreateSubchannel = (...key) => {
    const subchannel = getOrCreate(...key);
    subchannel.connector.tcpConnect = (address) => dial(address, isPinged);
    return subchannel;
  };
}

async function dial(address: TcpNetConnectOpts, isPinged: boolean): Promise<Socket> {
  const socket = connect(address).setKeepAlive(true, TCP_KEEPALIVE_MS);
  closeWhenSilent(socket, SILENCE_MS, () => isPinged || socket.bytesRead === 0);
  await once(socket, 'connect');
  return socket;
}
