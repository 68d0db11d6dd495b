// What a program would write with types that are generated from openapi.yaml. .ci/openapi compiles it.
import type { components, operations } from "./api"

type Schemas = components["schemas"]

export const spec: Schemas["Spec"] = {
  did: { verificationMethod: [] },
  path: "collections/*",
  allow: "CR",
  object_filters: { state: "final", size: 3, gone: null },
  ext: { max_size: 10, callbacks: [{ events: ["created"], pull: true }], note: "kept as it is" },
}

export const envelope: Schemas["Envelope"] = {
  operation: "U",
  path: "collections/a",
  data: { nested: [1, null] },
  object: { tags: ["a"] },
  ward: "an argument",
}

export const evaluation: Schemas["EvaluationRequest"] = {
  subject: { type: "user", id: "kim", properties: { groups: ["staff"] } },
  action: { name: "GET" },
  resource: { type: "route", id: "/todos" },
}

// @ts-expect-error A spec takes no other members.
export const misspelt: Schemas["Spec"] = { did: "*", path: "a", alow: "R" }

type Put = operations["putAsset"]
export const content: NonNullable<Put["requestBody"]>["content"]["application/json"] = { a: 1 }
export const query: Put["parameters"]["query"] = { arguments: { ward: "east" } }

type Listing = operations["listCollections"]["responses"]
export const firstPath = (page: Listing[200]["content"]["application/json"]): string => page[0].path
export const detail = (problem: Listing["4XX"]["content"]["application/problem+json"]): string => problem.detail
