// A program of someone who ran openapi-typescript. A line marked as an expected error must not compile.
import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

declare const process: { env: Record<string, string> };
type Schemas = components["schemas"];

function near(found: number | null | undefined, expected: number) {
  if (!(Math.abs((found ?? Number.NaN) - expected) < 1e-6)) throw new Error(`${found} is not ${expected}`);
}

const client = createClient<paths>({ baseUrl: process.env.SOJOURN_URL });

// M/M/1 at a load of 1/2 waits one mean service time, and its sojourn is exponential with mean 2.
const service = { type: "exponential", mean: "1s" } as const;
const system = { model: "mg1", arrival_rate: "0.5/s", service } as const;
const { data: reply } = await client.POST("/v1/solve", { body: { system } });
if (!reply || !("measures" in reply)) throw new Error("solve gave no reply");
near(reply.measures.mean_wait, 1);
near(reply.distributions.sojourn?.quantiles.at(-1)?.value, 2 * Math.log(100));

// @ts-expect-error
reply.measures.mean_wiat;
// @ts-expect-error
reply.distributions.sojurn;
// @ts-expect-error
reply.confidence?.measures.mean_wiat;
// @ts-expect-error
({ system: { model: "mg1", capacty: 3 }, vary: {} }) satisfies Schemas["SweepRequest"];
// @ts-expect-error
({ requests: [{ sytem: system }] }) satisfies Schemas["BatchRequest"];

const { data: batch } = await client.POST("/v1/batch", { body: { requests: [{ system, id: "calm" }] } });
const item = batch && "results" in batch ? batch.results[0] : undefined;
if (item?.id !== "calm" || !("measures" in item)) throw new Error("batch gave no result");
near(item.measures.mean_wait, 1);

const { data: accepted } = await client.POST("/v1/sweep", {
  body: { system: { model: "mg1", service }, vary: { arrival_rate: { values: ["0.5/s"] } } },
  params: { header: { Prefer: "respond-async" } },
});
let job = typeof accepted === "object" && "status" in accepted ? accepted : undefined;
while (job?.status === "queued" || job?.status === "running") {
  await new Promise((wake) => setTimeout(wake, 50));
  const { data } = await client.GET("/v1/jobs/{id}", { params: { path: { id: job.id } } });
  job = typeof data === "object" ? data : undefined;
}
if (job?.operation !== "sweep") throw new Error("sweep gave no job");
near(job.result?.rows[0].measures?.mean_wait, 1);
// @ts-expect-error
job.result?.best;
