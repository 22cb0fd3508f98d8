export interface BrokerSettings {
  servers: string[];
  /** Sets this queue's streams apart from others on the same brokers. */
  name: string;
  replicas: number;
  /** How long after a feeder's last sign of life its work goes to the others. */
  takeover: number;
  username?: string;
  /** Without a user name, it is a token. */
  password?: string;
  /** The text of a NATS credentials file. */
  credentials?: string;
  /** PEM text. Present if TLS is required. */
  tls?: { ca?: string; cert?: string; key?: string };
}
