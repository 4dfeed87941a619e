import { connect, type Socket } from 'node:net';
import type { DriverName } from '../../../dialects/common/engine';
import type { Settings } from '../common/server';

type Done = (error: unknown, socket?: Socket) => void;

export interface SocketWatch {
  /** What to connect with. */
  settings: Settings;
  socketOf(connection: object): Socket | undefined;
}

/** None of the MySQL drivers has an `unref()`, so we need the socket itself. */
export function watchSocket(driver: DriverName, settings: Settings): SocketWatch {
  if (driver !== 'mariadb') {
    return {
      settings,
      socketOf: (connection: { stream?: Socket; _socket?: Socket }) => connection.stream ?? connection._socket,
    };
  }
  // This driver hides its socket, but takes one from a `stream` function, by return value or by callback.
  const { socketPath, host, port } = settings as { socketPath?: string; host?: string; port?: number };
  const dial = (): Socket => (socketPath ? connect(socketPath) : connect({ host, port: port || 3306, noDelay: true }));
  const open = (!socketPath && (settings.stream as (done: Done) => Socket | undefined)) || dial;
  let socket: Socket | undefined;
  const stream = (done: Done): Socket | undefined => {
    const returned = open((error, given) => {
      if (error) return done(error);
      socket = given ?? dial();
      done(error, socket);
    });
    socket ??= returned;
    return returned;
  };
  return { settings: { ...settings, socketPath: undefined, stream }, socketOf: () => socket };
}
