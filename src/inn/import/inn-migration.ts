import type { Migration } from "../../config/migration.ts";

/** With the backlog of innfeed or nntpsend. */
export interface InnMigration extends Migration {
  /** Lists of unsent articles. Without a peer, each line names its own. */
  backlog: { file: string; peer?: string }[];
  /** Where the old feeder keeps its backlog. */
  directory: string;
  /** Where the backlog's relative paths start, if not at patharticles. */
  spoolRoot?: string;
  /** Whether the old feeder is at work on that backlog. */
  running: boolean;
}
