// Carries requests, as those of `status` and `queue`, to every instance that runs on the shared queue.

import { SECOND } from "../../base/units.ts";
import type { Broker } from "./broker.ts";

/** How long answers are collected. Nothing tells how many instances there are. */
const ANSWERS_WAIT = SECOND / 2;

export class Control {
  constructor(private readonly broker: Broker) {}

  /** Answers what `askAll` asks on any machine. Call it before the brokers are first used. */
  answer(respond: (request: string) => Promise<object>): void {
    this.broker.onConnect = (connection) => {
      connection.subscribe(this.broker.layout.control, {
        callback: (error, message) => {
          if (!error)
            void respond(message.string())
              .then((reply) => message.respond(JSON.stringify(reply)))
              .catch(() => {});
        },
      });
    };
  }

  askAll<Answer>(request: string): Promise<Answer[]> {
    return this.broker.use(async ({ connection }) => {
      const answers: Answer[] = [];
      try {
        const replies = await connection.requestMany(this.broker.layout.control, request, {
          strategy: "timer",
          maxWait: ANSWERS_WAIT,
        });
        for await (const reply of replies) answers.push(reply.json());
      } catch {
        // No instance is running.
      }
      return answers;
    });
  }
}
