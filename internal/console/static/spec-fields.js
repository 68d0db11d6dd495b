// The fields for a spec's members, shared by editing a grant and narrowing a request.

import { levelsField, objectField, pathField, timeField } from "./fields.js";
import { more } from "./form.js";

// specFields returns the fields, filled from spec. With mustStart or mustExpire, that time can be moved but not removed.
export function specFields(spec, { mustStart = false, mustExpire = false } = {}) {
  // The examples stand in the hints. As placeholders, they could be taken for filters that are in force.
  const conditions = [
    objectField({ name: "object_filters", label: "Object filters", value: spec.object_filters, hint: `What the asset's control object must equal, such as {"schema": "Patient"}.` }),
    objectField({ name: "argument_filters", label: "Argument filters", value: spec.argument_filters, hint: `What the request's arguments must equal, such as {"ward": "east"}.` }),
    objectField({ name: "ext", label: "Callbacks and sizes (ext)", value: spec.ext, hint: 'Such as {"callbacks": [{"events": ["created"], "uri": "https://example.com/hook"}]}.' }),
  ];
  return {
    path: pathField({ value: spec.path, required: true, placeholder: "collections/photos/*", hint: "End it with /* for everything below." }),
    allow: levelsField({ name: "allow", label: "Allow", value: spec.allow }),
    starts: timeField({ name: "not_before", label: "Starts", value: spec.not_before, required: mustStart, hint: ["In your time zone.", !mustStart && " Empty is at once."] }),
    expires: timeField({ name: "expires_at", label: "Expires", value: spec.expires_at, required: mustExpire, hint: ["In your time zone.", !mustExpire && " Empty is never."] }),
    conditions,
    folded: more("Filters, callbacks and sizes", conditions, conditions.some((field) => field.value())),
  };
}
