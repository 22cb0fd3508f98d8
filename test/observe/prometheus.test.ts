import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, expectBalanced, newspump, SPOOL_SOURCE, send, start, status } from "../support/cli.ts";
import { article, filler, put, range, scratch, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith, tool } from "../support/needs.ts";
import { ihaveOnly } from "../support/nntp-server.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort, launch, listening, output } from "../support/process.ts";
import { until } from "../support/wait.ts";

const get = async (port, path) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();
const lint = (input) => output([tool("promtool"), "check", "metrics"], { input });

async function prometheus(target) {
  const [directory, port] = [scratch(), await freePort()];
  const config = put(
    join(directory, "prometheus.yml"),
    `scrape_configs:\n- { job_name: newspump, scrape_interval: 500ms, static_configs: [targets: ["127.0.0.1:${target}"]] }\n`,
  );
  launch([
    tool("prometheus"),
    `--config.file=${config}`,
    `--storage.tsdb.path=${directory}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]);
  await listening(port);
  return async (query) => {
    const text = await get(port, `/api/v1/query?query=${encodeURIComponent(query)}`);
    return text.startsWith("{") ? JSON.parse(text).data.result.map(({ value }) => Number(value[1])) : [];
  };
}

describeWith(["INN", "prometheus", "promtool"], "a daemon under real Prometheus", () => {
  test("feeds innd beside a dead peer and a slow one, and all counts agree", async () => {
    const { directory, add, expected } = spoolOf(0, (number) => article(number, {}, filler(1000)));
    const [inn, dead, port] = [await (await innSite()).start(), await absentPeer(), await freePort()];
    const slow = await startPeer({
      command: ihaveOnly,
      write: (text, { socket }) => setTimeout(() => socket.writable && socket.write(text), 20),
    });
    const config = configure(
      directory,
      { inn, dead: [dead, 'max_backoff = "1s"'], slow },
      `[metrics]\nlisten = "127.0.0.1:${port}"\n${SPOOL_SOURCE}`,
    );
    const query = await prometheus(port);
    start(["daemon", "-c", config]);
    await until(async () => (await query("newspump_articles_total == 0")).length === 3 * 7);

    range(300).forEach(add);
    await until(async () => (await inn.ids()).length === 300);
    expect(slow.articles.size).toBeLessThan(300);
    await until(
      async () =>
        (await query('newspump_backlog_articles{peer="dead"} == 300 and newspump_peer_up == 0')).length,
    );
    const { panels } = JSON.parse(readFileSync("contrib/grafana/dashboard.json", "utf8"));
    for (const { expr } of panels.flatMap(({ targets }) => targets)) {
      await until(
        async () =>
          (await query(expr.replace("$peer", ".*").replace("$__rate_interval", "1m"))).some(Number.isFinite),
        10_000,
      );
    }

    await dead.up();
    await until(
      async () =>
        (
          await query(
            'newspump_articles_total{outcome="accepted"} == 300 and ignoring (outcome) newspump_backlog_articles == 0',
          )
        ).length === 3,
    );
    expect([dead.articles, slow.articles]).toEqual([expected, expected]);
    expect(await query('newspump_sent_bytes_total{peer="dead"}')).toEqual([
      [...expected.values()].join("").length,
    ]);
    for (const books of Object.values((await status(config)).peers)) {
      expect(books).toMatchObject({ entries: 300, accepted: 300 });
      expectBalanced(books);
    }
    const text = await get(port, "/metrics");
    await lint(text);
    const names = text.match(/(?<=^# TYPE )\w+/gm);
    expect(
      readFileSync("docs/metrics.md", "utf8")
        .match(/(?<=^\| `)\w+(?=`)/gm)
        .sort(),
    ).toEqual(expect.arrayContaining(names));
  });
});

describeWith(["promtool", "prometheus-pushgateway"], "metrics of a run", () => {
  test("go to a textfile and a real Pushgateway, and count on from run to run", async () => {
    const { directory, add } = spoolOf(3);
    const port = await freePort();
    launch([tool("prometheus-pushgateway"), `--web.listen-address=127.0.0.1:${port}`, "--persistence.file="]);
    await listening(port);
    const metrics = `[metrics]\ntextfile = "feed.prom"\npushgateway = "http://127.0.0.1:${port}"\ninstance = "a/b"\n`;
    const config = configure(directory, { alpha: await startPeer() }, metrics + SPOOL_SOURCE);
    await newspump(["run", "-c", config]);
    add(4);
    expect(await newspump(["run", "-c", config])).toMatchObject({ code: 0, stderr: "" });
    const text = readFileSync(join(directory, "feed.prom"), "utf8");
    await lint(text);
    expect(text).toContain('newspump_articles_total{peer="alpha",outcome="accepted"} 4\n');
    expect(await get(port, "/metrics")).toContain(
      'newspump_articles_total{instance="a/b",job="newspump",outcome="accepted",peer="alpha"} 4\n',
    );
    expect(readdirSync(directory).filter((name) => name.includes("prom"))).toEqual(["feed.prom"]);
  });

  test("the alert rules pass their tests", async () => {
    expect(await output([tool("promtool"), "test", "rules", "contrib/prometheus/alerts.test.yml"])).toContain(
      "SUCCESS",
    );
  });
});

test("metrics that cannot be delivered stop no feed", async () => {
  const flags = [
    "--pushgateway",
    `http://127.0.0.1:${await freePort()}`,
    "--metrics-textfile",
    "/nonexistent/feed.prom",
  ];
  const { code, books, stderr } = await send(await startPeer(), spoolOf(3).list, ...flags);
  expect([code, books.accepted, stderr]).toEqual([
    0,
    3,
    expect.stringMatching(/cannot write \/nonexistent.*cannot push/s),
  ]);
});
