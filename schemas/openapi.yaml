openapi: "3.0.3"
info:
  title: caphub
  version: "1"
  description: |
    Decides who may do what with the data that a DID owns.

    JSON is read whatever the Content-Type, in UTF-8 or UTF-16, with or without a
    byte-order mark. A list goes on through its `Link: <...>; rel="next"` header.
    `permissions` is another name for `capabilities` in every path.
    A `Capability` header narrows any request below an owner to one spec.
    HEAD is answered wherever GET is. A later version may add members to any response.
servers: [{url: /, description: The hub that serves this description}]
security: [{bearer: []}, {}]
paths:
  /healthz:
    get:
      operationId: health
      summary: The process is up
      responses:
        "200": {description: It is, content: {text/plain: {schema: {type: string}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /readyz:
    get:
      operationId: ready
      summary: A revocation could be stored now. A 503 names the cause.
      responses:
        "200": {description: It is, content: {text/plain: {schema: {type: string}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /openapi.yaml:
    get:
      operationId: openAPI
      summary: This description
      responses:
        "200": {description: The description, content: {application/yaml: {}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.well-known/did.json:
    get:
      operationId: didDocument
      summary: The hub's own DID document
      responses:
        "200": {description: The document, content: {application/json: {schema: {$ref: "#/components/schemas/DIDDocument"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: carryOut
      summary: Carry out an envelope
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Envelope"}}}}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
      parameters: [{$ref: "#/components/parameters/IfMatch"}, {$ref: "#/components/parameters/IfNoneMatch"}]
  /.identity/{did}/check:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: check
      summary: Ask whether one envelope, or each of up to 1,000, is allowed
      description: Answers as carrying out would, apart from quotas, and changes nothing. A `subject` and an explanation need X on `.hub/check`.
      parameters: [{name: explain, in: query, description: "Say why, for up to 20 envelopes", schema: {type: boolean}}]
      requestBody:
        required: true
        content:
          application/json:
            schema: {oneOf: [{$ref: "#/components/schemas/Envelope"}, {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Envelope"}}]}
      responses:
        "200":
          description: A decision, or an array of them for an array
          content:
            application/json:
              schema: {oneOf: [{$ref: "#/components/schemas/Decision"}, {type: array, items: {$ref: "#/components/schemas/Decision"}}]}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/capabilities:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Base"}]
    get:
      operationId: listSpecs
      summary: List the specs at or below a path, oldest first
      description: Needs R on `.hub/capabilities`.
      parameters:
        - {name: did, in: query, description: "Only this grantee. A DID may lack its `did:`.", schema: {type: string}}
        - {name: search, in: query, description: "Only specs whose JSON holds this text, in any letter case.", schema: {type: string}}
        - {name: issuer_keys, in: query, description: Show the `issuer_key` of delegations., schema: {type: boolean}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200": {$ref: "#/components/responses/Specs"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    post:
      operationId: createSpecs
      summary: Store one spec, or up to 10,000 all or nothing
      description: Needs C on `.hub/capabilities`, unless every spec is delegated from one of the caller's.
      requestBody:
        required: true
        content:
          application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Spec"}, {type: array, items: {$ref: "#/components/schemas/Spec"}}]}}
      responses:
        "201":
          description: What is stored, in the shape that was sent
          headers: {Hub-Warning: {$ref: "#/components/headers/Warning"}}
          content:
            application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Spec"}, {type: array, items: {$ref: "#/components/schemas/Spec"}}]}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/capabilities/{id}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    get:
      operationId: getSpec
      summary: Read a spec
      parameters: [{$ref: "#/components/parameters/Base"}]
      responses:
        "200": {$ref: "#/components/responses/Spec"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    put:
      operationId: replaceSpec
      summary: Change a spec
      parameters: [{$ref: "#/components/parameters/Base"}, {$ref: "#/components/parameters/IfMatch"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Spec"}}}}
      responses:
        "200": {$ref: "#/components/responses/Spec"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteSpec
      summary: Delete a spec and all that was delegated from it
      description: Needs D on `.hub/capabilities`, unless the caller delegated the spec.
      parameters: [{$ref: "#/components/parameters/IfMatch"}]
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/capabilities/{id}/secret:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    get:
      operationId: getSecret
      summary: Read the secret that signs a spec's callbacks
      description: For the exact grantee, or with R on `.hub/capabilities`.
      responses:
        "200": {$ref: "#/components/responses/Secret"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    post:
      operationId: rotateSecret
      summary: Make a new secret; the old one signs too for a day
      description: For the exact grantee, or with U on `.hub/capabilities`.
      responses:
        "200": {$ref: "#/components/responses/Secret"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/capabilities/{id}/pull:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    post:
      operationId: pull
      summary: Acknowledge notifications of a spec's pull callbacks, and fetch the next
      description: For the exact grantee, or with U on `.hub/deliveries` or `.hub/capabilities`. A notification that is not acknowledged comes again after a minute.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                ack: {description: Ids to mark as delivered. Unknown ones are passed over., type: array, maxItems: 10000, items: {type: string}}
                wait: {description: "How long to wait for a notification, such as `30s`", type: string}
                limit: {description: With 0 it only acknowledges, type: integer, minimum: 0, maximum: 1000, default: 100}
      responses:
        "200":
          description: The oldest notifications, or none if the wait is over
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Pulled"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/grants:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listGrants
      summary: List the specs that name the caller exactly or that it delegated, without callback headers
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {$ref: "#/components/responses/Specs"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/profile:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Arguments"}]
    get:
      operationId: getProfile
      summary: Read the profile
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/IfRange"}
      responses:
        "200": {$ref: "#/components/responses/Content"}
        "206": {$ref: "#/components/responses/PartOfContent"}
        "304": {description: The caller has this content already}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    head:
      operationId: headProfile
      summary: Read the headers of the profile
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses:
        "200": {$ref: "#/components/responses/HeadersOfContent"}
        "304": {description: The caller has this content already}
        4XX: {description: A refusal}
        5XX: {description: A refusal}
    put:
      operationId: putProfile
      summary: Create or replace the profile
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/Content"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: patchProfile
      summary: Apply a JSON Merge Patch to the profile
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/MergePatch"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteProfile
      summary: Delete the profile
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/collections:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Arguments"}]
    post:
      operationId: addToCollections
      summary: Create an asset right below `collections`, under a new UUID
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/Content"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    get:
      operationId: listCollections
      summary: List everything below `collections` that the caller may read
      description: A page may be short or empty and still have a next one.
      parameters: [{$ref: "#/components/parameters/Capability"}, {$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {$ref: "#/components/responses/Assets"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/find:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Arguments"}]
    get:
      operationId: findAssets
      summary: List the readable assets below a folder that have certain control keys
      description: Only keys that the caller is shown can match. A page that took too long may be short or empty and still have a next one.
      parameters:
        - {name: path, in: query, required: true, description: "`collections`, `stores`, `extensions` or a folder below one", schema: {type: string}}
        - {name: where, in: query, required: true, description: 'A JSON object of up to 32 scalars, such as `{"tags":"red"}`. Each key must equal its value, or be a list that holds it.', schema: {type: string}}
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200": {$ref: "#/components/responses/Assets"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/stores:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Arguments"}]
    get:
      operationId: listStores
      summary: List everything below `stores` that the caller may read
      description: A page may be short or empty and still have a next one.
      parameters: [{$ref: "#/components/parameters/Capability"}, {$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {$ref: "#/components/responses/Assets"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/extensions:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Arguments"}]
    get:
      operationId: listExtensions
      summary: List everything below `extensions` that the caller may read
      description: A page may be short or empty and still have a next one.
      parameters: [{$ref: "#/components/parameters/Capability"}, {$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {$ref: "#/components/responses/Assets"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/{folder}/{path}/:
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {$ref: "#/components/parameters/Folder"}
      - {$ref: "#/components/parameters/Path"}
      - {$ref: "#/components/parameters/Arguments"}
    get:
      operationId: listAssets
      summary: List everything below the path that the caller may read
      description: A page may be short or empty and still have a next one.
      parameters: [{$ref: "#/components/parameters/Capability"}, {$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200": {$ref: "#/components/responses/Assets"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/{folder}/{path}:
    description: Query parameters are the request's arguments, as strings.
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {$ref: "#/components/parameters/Folder"}
      - {$ref: "#/components/parameters/Path"}
      - {$ref: "#/components/parameters/Arguments"}
    get:
      operationId: getAsset
      summary: Read an asset
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/Range"}
        - {$ref: "#/components/parameters/IfRange"}
      responses:
        "200": {$ref: "#/components/responses/Content"}
        "206": {$ref: "#/components/responses/PartOfContent"}
        "304": {description: The caller has this content already}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    head:
      operationId: headAsset
      summary: Read the headers of an asset
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses:
        "200": {$ref: "#/components/responses/HeadersOfContent"}
        "304": {description: The caller has this content already}
        4XX: {description: A refusal}
        5XX: {description: A refusal}
    put:
      operationId: putAsset
      summary: Create or replace an asset
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/Content"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    patch:
      operationId: patchAsset
      summary: Apply a JSON Merge Patch
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/MergePatch"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    post:
      operationId: addAsset
      summary: Create an asset below the path under a new UUID
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
        - {$ref: "#/components/parameters/HubObject"}
      requestBody: {$ref: "#/components/requestBodies/Content"}
      responses:
        "200": {$ref: "#/components/responses/Asset"}
        "201": {$ref: "#/components/responses/Asset"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteAsset
      summary: Delete an asset
      parameters:
        - {$ref: "#/components/parameters/Capability"}
        - {$ref: "#/components/parameters/IfMatch"}
        - {$ref: "#/components/parameters/IfNoneMatch"}
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/secrets/extensions/{path}:
    description: Needs U on `.hub/capabilities`.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Path"}]
    get:
      operationId: getExtensionSecret
      summary: Read the secret that signs the requests to an extension
      responses:
        "200": {$ref: "#/components/responses/Secret"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    post:
      operationId: rotateExtensionSecret
      summary: Make a new secret; the old one signs too for a day
      responses:
        "200": {$ref: "#/components/responses/Secret"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/objects:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listObjects
      summary: List the objects of resources that other services hold
      description: Needs R on `.hub/objects`.
      parameters:
        - {name: path, in: query, description: Only those below this folder, schema: {type: string}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/StoredObject"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/objects/{path}:
    description: Needs the method's level on `.hub/objects`. The path lies outside the asset folders and `.hub`.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Path"}]
    get:
      operationId: getObject
      summary: Read the control keys of a resource that another service holds
      responses:
        "200": {$ref: "#/components/responses/Object"}
        "304": {description: The caller has these keys already}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
      parameters: [{$ref: "#/components/parameters/IfMatch"}, {$ref: "#/components/parameters/IfNoneMatch"}]
    put:
      operationId: putObject
      summary: Store those keys, in place of any that it has
      parameters: [{$ref: "#/components/parameters/IfMatch"}, {$ref: "#/components/parameters/IfNoneMatch"}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}}
      responses:
        "200": {$ref: "#/components/responses/Object"}
        "201": {$ref: "#/components/responses/Object"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteObject
      summary: Delete an object
      parameters: [{$ref: "#/components/parameters/IfMatch"}]
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/events:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: reportEvent
      summary: Fire the callbacks for an asset that a service holds itself
      description: Needs X on `.hub/events`. An id that was reported before fires nothing.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [id, event, path]
              properties:
                id: {type: string, minLength: 1, maxLength: 255}
                event: {$ref: "#/components/schemas/Event"}
                path: {type: string}
                actor: {type: string}
                object: {$ref: "#/components/schemas/Control"}
      responses:
        "202": {description: Its deliveries are queued}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/deliveries:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listDeliveries
      summary: List the delivery log, newest first
      description: Needs R on `.hub/deliveries`.
      parameters:
        - {name: cap_id, in: query, schema: {type: string, format: uuid}}
        - {name: status, in: query, schema: {$ref: "#/components/schemas/DeliveryStatus"}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Delivery"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/deliveries/replay:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: replayFailed
      summary: Send again all that failed, and switch on endpoints that answered 410
      description: Needs U on `.hub/deliveries`.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: {cap_id: {type: string, format: uuid}, since: {type: string, format: date-time}}
      responses:
        "202": {$ref: "#/components/responses/Replayed"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/deliveries/{id}/replay:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    post:
      operationId: replayDelivery
      summary: Send one delivery again
      description: Needs U on `.hub/deliveries`.
      responses:
        "202": {$ref: "#/components/responses/Replayed"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/holds:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listHolds
      summary: List the holds whose records the caller may read
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {type: object, required: [name], properties: {name: {type: string}}}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/holds/{hold}/{list}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Hold"}, {$ref: "#/components/parameters/List"}]
    get:
      operationId: listRecords
      summary: List a hold's crew or barred records
      description: Needs R on `.hub/holds/{hold}`.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/ListedRecord"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/holds/{hold}/{list}/{rkey}:
    description: Needs the method's level on `.hub/holds/{hold}`, and X too for an owner's record and for a bar of an owner or a pattern.
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {$ref: "#/components/parameters/Hold"}
      - {$ref: "#/components/parameters/List"}
      - {name: rkey, in: path, required: true, schema: {type: string}}
    get:
      operationId: getRecord
      summary: Read a record
      responses:
        "200": {$ref: "#/components/responses/Record"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putRecord
      summary: Store a record and the specs that it stands for
      requestBody: {$ref: "#/components/requestBodies/Record"}
      responses:
        "200": {$ref: "#/components/responses/Record"}
        "201": {$ref: "#/components/responses/Record"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteRecord
      summary: Delete a record and its specs
      parameters:
        - {name: synced, in: query, description: "Delete the record from the PDS, although one made here has its key", schema: {type: boolean}}
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/holds/{hold}/captain:
    description: A change needs X on `.hub/holds/{hold}` beside the method's level.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Hold"}]
    get:
      operationId: getCaptain
      summary: Read the captain record
      responses:
        "200": {$ref: "#/components/responses/Record"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putCaptain
      summary: Store the captain record
      requestBody: {$ref: "#/components/requestBodies/Record"}
      responses:
        "200": {$ref: "#/components/responses/Record"}
        "201": {$ref: "#/components/responses/Record"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteCaptain
      summary: Delete the captain record
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/holds/{hold}/sync:
    description: GET needs R on `.hub/holds/{hold}`, and the others C, U, D and X. A `from` that is not the hold's present one needs C on `.hub/capabilities` too.
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Hold"}]
    post:
      operationId: syncHold
      summary: Fetch the records from a PDS, and apply all or none
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                from:
                  description: The DID whose repository is read, in place of the owner's, with its captain record. The hold remembers it for later syncs.
                  type: string
      responses:
        "200": {description: "What changed, in records", content: {application/json: {schema: {$ref: "#/components/schemas/Synced"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    get:
      operationId: getSchedule
      summary: Read the schedule, and how the last sync went
      responses:
        "200": {$ref: "#/components/responses/Schedule"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    put:
      operationId: putSchedule
      summary: Sync now and then at an interval
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [every]
              properties:
                every: {type: string, example: 5m}
                from:
                  description: The DID whose repository is read, in place of the owner's, with its captain record. The hold remembers it for later syncs.
                  type: string
      responses:
        "200": {$ref: "#/components/responses/Schedule"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteSchedule
      summary: Stop syncing on a schedule
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/teams:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listTeams
      summary: List the teams by name, with how many members each has
      description: It has those on whose `.hub/teams/{team}` the caller has R.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Team"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/teams/{team}/members:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/Team"}]
    get:
      operationId: listMembers
      summary: List a team's members, also those whose place has expired
      description: Needs R on `.hub/teams/{team}`.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Membership"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/teams/{team}/members/{member}:
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {$ref: "#/components/parameters/Team"}
      - {name: member, in: path, required: true, description: "An exact DID, or `user:` or `group:` with a name", schema: {type: string}}
    put:
      operationId: putMember
      summary: Add a member to a team, or change when its place ends
      description: Needs C on `.hub/teams/{team}` to add one, and U to change one.
      requestBody:
        content:
          application/json: {schema: {type: object, additionalProperties: false, properties: {expires_at: {type: string, format: date-time}}}}
      responses:
        "200": {$ref: "#/components/responses/Membership"}
        "201": {$ref: "#/components/responses/Membership"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: removeMember
      summary: Take a member out of a team
      description: Needs D on `.hub/teams/{team}`.
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/names:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listNames
      summary: List the names of DIDs, by DID
      description: For whoever may read specs, requests for access or the audit trail.
      parameters:
        - {name: did, in: query, description: Only this DID's, schema: {type: string}}
        - {name: name, in: query, description: "Only this name, in any letter case", schema: {type: string}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Name"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/names/{subject}:
    description: Needs U on `.hub/capabilities`.
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {name: subject, in: path, required: true, description: The DID that has the name, schema: {type: string}}
    put:
      operationId: putName
      summary: Give a DID a name that no other has
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, additionalProperties: false, required: [name], properties: {name: {type: string, maxLength: 200}}}}
      responses:
        "200": {$ref: "#/components/responses/Name"}
        "201": {$ref: "#/components/responses/Name"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    delete:
      operationId: deleteName
      summary: Take a DID's name away
      responses: {"204": {description: It is gone}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/archive:
    description: For the owner alone. A narrowed token needs R or C on `.hub/archive`. docs/archives.md has the format.
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: saveArchive
      summary: Stream a tar of one consistent state of the owner's data, with its secrets
      responses:
        "200":
          description: An `application/x-tar`. If the hub fails half way, it breaks the connection, and the tar lacks its last entry.
          content: {"*/*": {schema: {type: string, format: binary}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    put:
      operationId: loadArchive
      summary: Load an archive of this owner or another into an empty tree, all or nothing
      requestBody:
        required: true
        content: {application/x-tar: {schema: {type: string, format: binary}}}
      responses:
        "200":
          description: What was loaded
          content:
            application/json:
              schema:
                type: object
                required: [from, saved_at, specs, members, assets, objects]
                properties:
                  from: {type: string, description: The owner that the archive was saved from}
                  saved_at: {type: string, format: date-time}
                  specs: {type: integer}
                  members: {type: integer}
                  assets: {type: integer}
                  objects: {type: integer}
                  notes: {type: array, items: {type: string}, description: What an owner with a new DID should look at}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/erase:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: erase
      summary: Delete everything of the owner, for good
      description: For the owner alone. A narrowed token needs D on `.hub/archive`. It can be repeated, and goes on if the caller goes away.
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, additionalProperties: false, required: [confirm], properties: {confirm: {type: string, description: The owner's DID}}}}
      responses: {"204": {description: Nothing is left}, 4XX: {$ref: "#/components/responses/Problem"}, 5XX: {$ref: "#/components/responses/Problem"}}
  /.identity/{did}/sources:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listSources
      summary: List the sources by name, with how many specs each has
      description: Needs R on `.hub/capabilities`.
      parameters: [{$ref: "#/components/parameters/Limit"}, {$ref: "#/components/parameters/Cursor"}]
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Source"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/sources/{name}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {name: name, in: path, required: true, schema: {type: string}}]
    put:
      operationId: applySource
      summary: Replace the specs and the team members of a named source, in one transaction
      description: Needs C, U and D on `.hub/capabilities`, and for each change to a team its level on that. A spec that does not change keeps its id.
      parameters: [{name: dry_run, in: query, schema: {type: boolean}}, {$ref: "#/components/parameters/Base"}]
      requestBody:
        required: true
        content:
          application/json: {schema: {oneOf: [{type: array, items: {$ref: "#/components/schemas/Spec"}}, {$ref: "#/components/schemas/Rules"}]}}
      responses:
        "200":
          description: The difference. A spec that changes in place is in both lists.
          headers: {Hub-Warning: {$ref: "#/components/headers/Warning"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Difference"}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/audit:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: listAudit
      summary: List the audit trail
      description: Needs R on `.hub/audit`. The cursor is the `seq` of the last entry that was seen.
      parameters:
        - {name: kind, in: query, description: "A kind, or the part before its dot", schema: {type: string}}
        - {name: did, in: query, description: The actor or the subject, schema: {type: string}}
        - {name: path, in: query, description: At or below this path, schema: {type: string}}
        - {name: cap_id, in: query, schema: {type: string, format: uuid}}
        - {name: since, in: query, schema: {type: string, format: date-time}}
        - {name: until, in: query, schema: {type: string, format: date-time}}
        - {name: order, in: query, schema: {type: string, enum: [newest, oldest], default: newest}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AuditEntry"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: askForAccess
      summary: Ask for a spec for oneself
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [path]
              properties:
                path: {type: string}
                allow: {$ref: "#/components/schemas/Levels"}
                role: {type: string, enum: [read, write, admin]}
                object_filters: {$ref: "#/components/schemas/Filters"}
                argument_filters: {$ref: "#/components/schemas/Filters"}
                ext: {$ref: "#/components/schemas/Ext"}
                not_before: {type: string, format: date-time}
                expires_at: {type: string, format: date-time}
                did: {description: "The caller, if given", type: string}
                message: {type: string, maxLength: 1000}
                name: {description: What the caller claims to be called, type: string, maxLength: 200}
      responses:
        "200":
          description: A grant covers it already
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [status]
                properties: {status: {type: string, enum: [granted]}, cap_id: {type: string, format: uuid}}
        "202": {$ref: "#/components/responses/AccessRequest"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
    get:
      operationId: listRequests
      summary: List the access requests, oldest first
      description: Needs R or U on `.hub/requests`.
      parameters:
        - {name: status, in: query, schema: {$ref: "#/components/schemas/RequestStatus"}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: The requests
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AccessRequest"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests/{id}:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    get:
      operationId: getRequest
      summary: Read a request, as its requester or an admin
      parameters: [{name: wait, in: query, description: "How long to wait for a decision, up to `60s`", schema: {type: string}}]
      responses:
        "200": {$ref: "#/components/responses/AccessRequest"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests/{id}/approve:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    post:
      operationId: approveRequest
      summary: Grant what was asked, with any members replaced
      description: Needs U on `.hub/requests`.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                path: {type: string}
                allow: {$ref: "#/components/schemas/Levels"}
                role: {type: string, enum: [read, write, admin]}
                object_filters: {$ref: "#/components/schemas/Filters"}
                argument_filters: {$ref: "#/components/schemas/Filters"}
                ext: {$ref: "#/components/schemas/Ext"}
                not_before: {type: string, format: date-time}
                expires_at: {type: string, format: date-time}
                team: {$ref: "#/components/schemas/ApprovedTeam"}
      responses:
        "200": {$ref: "#/components/responses/AccessRequest"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests/{id}/reject:
    parameters: [{$ref: "#/components/parameters/Owner"}, {$ref: "#/components/parameters/ID"}]
    post:
      operationId: rejectRequest
      summary: Reject a request
      description: Needs U on `.hub/requests`.
      requestBody:
        content: {application/json: {schema: {type: object, additionalProperties: false, properties: {reason: {type: string, maxLength: 1000}}}}}
      responses:
        "200": {$ref: "#/components/responses/AccessRequest"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests/approve:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: approveRequests
      summary: Approve several requests as they are, all or none
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ids]
              properties: {ids: {type: array, maxItems: 1000, items: {type: string, format: uuid}}, team: {$ref: "#/components/schemas/ApprovedTeam"}}
      responses:
        "200": {$ref: "#/components/responses/AccessRequests"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/requests/reject:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: rejectRequests
      summary: Reject several requests, all or none
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ids]
              properties: {ids: {type: array, maxItems: 1000, items: {type: string, format: uuid}}, reason: {type: string, maxLength: 1000}}
      responses:
        "200": {$ref: "#/components/responses/AccessRequests"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/who:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: whoCan
      summary: List the owner and the grantees that may do an operation, one for each spec
      description: Needs X on `.hub/check` or R on `.hub/capabilities`.
      parameters:
        - {name: path, in: query, required: true, schema: {type: string}}
        - {name: operation, in: query, schema: {type: string}}
        - {name: action, in: query, schema: {type: string}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200":
          description: A page
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Holder"}}}}
          headers: {Link: {$ref: "#/components/headers/Link"}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/what:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: whatCan
      summary: List the specs in force that are about one caller, through patterns too
      description: Needs X on `.hub/check` or R on `.hub/capabilities`. Without parameters the caller is anonymous.
      parameters:
        - {name: did, in: query, schema: {type: string}}
        - {name: handle, in: query, schema: {type: string}}
        - {name: user, in: query, schema: {type: string}}
        - {name: groups, in: query, description: Names with plain commas between. `%2C` is a comma in a name., schema: {type: string}}
        - {$ref: "#/components/parameters/Limit"}
        - {$ref: "#/components/parameters/Cursor"}
      responses:
        "200": {$ref: "#/components/responses/Specs"}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/plan:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: plan
      summary: Ask on which resources below a folder an operation is allowed
      description: Needs X on `.hub/check`. The envelope's `path` is the folder. It cannot be a create, and has no `data` or `object`.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Envelope"}}}}
      responses:
        "200": {description: The plan, content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.well-known/authzen-configuration/.identity/{did}:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    get:
      operationId: authzenMetadata
      summary: The AuthZEN metadata of an owner
      responses:
        "200": {description: The endpoints, content: {application/json: {schema: {$ref: "#/components/schemas/AuthZENMetadata"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/v1/evaluation:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: evaluation
      summary: An AuthZEN access evaluation
      description: Needs X on `.hub/check`, as do the other AuthZEN routes.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/EvaluationRequest"}}}}
      responses:
        "200": {description: The decision, content: {application/json: {schema: {$ref: "#/components/schemas/Evaluation"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/v1/evaluations:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: evaluations
      summary: Up to 1,000 AuthZEN access evaluations
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/EvaluationsRequest"}}}}
      responses:
        "200":
          description: The decisions, or one for a request without `evaluations`
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Evaluation"}
                  - type: object
                    required: [evaluations]
                    properties: {evaluations: {type: array, items: {$ref: "#/components/schemas/Evaluation"}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/access/v1/search/{entity}:
    parameters:
      - {$ref: "#/components/parameters/Owner"}
      - {name: entity, in: path, required: true, schema: {type: string, enum: [subject, resource, action]}}
    post:
      operationId: search
      summary: An AuthZEN search
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SearchRequest"}}}}
      responses:
        "200": {description: A page of results, content: {application/json: {schema: {$ref: "#/components/schemas/SearchResults"}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /console:
    get:
      operationId: toConsole
      summary: Go to the web console
      responses:
        "308": {description: It is at `/console/`}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /console/{path}:
    parameters: [{name: path, in: path, required: true, schema: {type: string}}]
    get:
      operationId: consoleFile
      summary: The web console and its files
      responses:
        "200":
          description: A file
          content: {application/octet-stream: {schema: {type: string, format: binary}}, "*/*": {schema: {type: string, format: binary}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/handoffs:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: handOff
      summary: Get a one-time code for the token that this request is sent with
      responses:
        "201":
          description: The code
          content:
            application/json: {schema: {type: object, required: [code, expires_in], properties: {code: {type: string}, expires_in: {type: integer}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /.identity/{did}/handoffs/claim:
    parameters: [{$ref: "#/components/parameters/Owner"}]
    post:
      operationId: claimHandoff
      summary: Exchange a one-time code for its token
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [code], properties: {code: {type: string}}}}}}
      responses:
        "200": {description: The token, content: {application/json: {schema: {type: object, required: [token], properties: {token: {type: string}}}}}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
  /auth/token:
    get:
      operationId: registryToken
      summary: Get a token for a container registry
      description: With Basic, the password is a token for this hub and the user name is ignored.
      parameters: [{name: service, in: query, schema: {type: string}}, {name: scope, in: query, schema: {type: array, items: {type: string}}}]
      responses:
        "200": {$ref: "#/components/responses/RegistryToken"}
        4XX: {$ref: "#/components/responses/RegistryProblem"}
        5XX: {$ref: "#/components/responses/RegistryProblem"}
    post:
      operationId: registryTokenByForm
      summary: Get a token for a container registry, in the OAuth2 form
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type]
              properties:
                grant_type: {type: string, enum: [password, refresh_token]}
                password: {type: string}
                refresh_token: {type: string}
                service: {type: string}
                scope: {description: Scopes with spaces between, type: string}
      responses:
        "200": {$ref: "#/components/responses/RegistryToken"}
        4XX: {$ref: "#/components/responses/RegistryProblem"}
        5XX: {$ref: "#/components/responses/RegistryProblem"}
  /auth/cert.pem:
    get:
      operationId: registryCertificate
      summary: The certificates that a registry must trust, the signing one first
      responses:
        "200":
          description: The certificate
          headers: {Registry-Service: {$ref: "#/components/headers/ETag"}, Registry-Issuer: {$ref: "#/components/headers/ETag"}}
          content: {application/x-pem-file: {}}
        4XX: {$ref: "#/components/responses/Problem"}
        5XX: {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      bearerFormat: JWT
      description: |
        Signed by a key of the DID in `iss`, for the hub's URL or DID, for at most an hour; or a token of the hub's OIDC provider.
        The claim `hub_scope`, a list of `{path, allow, owner?}`, narrows it to requests that fall within one entry.
  parameters:
    Owner: {name: did, in: path, required: true, description: The owner's DID, schema: {type: string}}
    ID: {name: id, in: path, required: true, schema: {type: string, format: uuid}}
    Path:
      name: path
      in: path
      required: true
      description: One or more segments. The slashes between them may be encoded as `%2F`.
      schema: {type: string}
    Base: {name: path, in: query, description: "What the paths of specs are relative to, in and out.", schema: {type: string}}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    Cursor: {name: cursor, in: query, description: Comes with the link to the next page., schema: {type: string}}
    Capability: {name: Capability, in: header, description: "`cap_id` or `cap_id#LEVELS`", schema: {type: string}}
    IfMatch: {name: If-Match, in: header, schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, description: "With `*`, a PUT is always a create.", schema: {type: string}}
    Range: {name: Range, in: header, description: One range of bytes. Several get the whole content., schema: {type: string}}
    IfRange: {name: If-Range, in: header, description: An entity tag, schema: {type: string}}
    HubObject:
      name: Hub-Object
      in: header
      description: The writer's keys for the control object, as JSON. A null removes one.
      schema: {type: string}
    Team: {name: team, in: path, required: true, schema: {type: string}}
    Hold: {name: hold, in: path, required: true, schema: {type: string}}
    List: {name: list, in: path, required: true, schema: {type: string, enum: [crew, barred]}}
    Folder: {name: folder, in: path, required: true, schema: {type: string, enum: [collections, stores, extensions]}}
    Arguments:
      name: arguments
      in: query
      description: Each is a query parameter of its own, which argument filters see.
      style: form
      explode: true
      schema: {type: object, additionalProperties: {type: string}}
  headers:
    Link: {description: "`<URL>; rel=\"next\"`, unless this is the last page", schema: {type: string}}
    Warning: {description: "What is probably a mistake in a stored spec, as a JSON string. Up to ten may come.", schema: {type: string}}
    ETag: {required: true, schema: {type: string}}
  requestBodies:
    Content:
      content:
        application/json: {schema: {$ref: "#/components/schemas/JSONValue"}}
        application/octet-stream: {schema: {type: string, format: binary}}
        "*/*": {schema: {type: string, format: binary}}
    MergePatch: {required: true, content: {application/merge-patch+json: {schema: {type: object, additionalProperties: true}}}}
    Record: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Record"}}}}
  responses:
    Asset:
      description: The asset as the operation left it
      headers: {ETag: {$ref: "#/components/headers/ETag"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Asset"}}}
    Problem: {description: "A refusal, as RFC 9457 has it", content: {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}}
    Specs:
      description: A page of specs
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Spec"}}}}
      headers: {Link: {$ref: "#/components/headers/Link"}}
    Spec:
      description: The spec
      headers: {ETag: {$ref: "#/components/headers/ETag"}, Hub-Warning: {$ref: "#/components/headers/Warning"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Spec"}}}
    Membership:
      description: The member's place in the team
      headers: {Hub-Warning: {$ref: "#/components/headers/Warning"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Membership"}}}
    Name: {description: The name, content: {application/json: {schema: {$ref: "#/components/schemas/Name"}}}}
    Secret: {description: The secret, content: {application/json: {schema: {$ref: "#/components/schemas/Secret"}}}}
    Content:
      description: The content as it was sent, less any hidden fields
      headers:
        ETag: {schema: {type: string}}
        Hub-Object: {description: The control object as JSON, schema: {type: string}}
        Accept-Ranges: {schema: {type: string}}
      content:
        application/json: {schema: {$ref: "#/components/schemas/JSONValue"}}
        application/octet-stream: {schema: {type: string, format: binary}}
        "*/*": {schema: {type: string, format: binary}}
    PartOfContent:
      description: The part of that content which `Range` asks for
      headers:
        ETag: {schema: {type: string}}
        Hub-Object: {description: The control object as JSON, schema: {type: string}}
        Accept-Ranges: {schema: {type: string}}
        Content-Range: {$ref: "#/components/headers/ETag"}
      content: {application/octet-stream: {schema: {type: string, format: binary}}, "*/*": {schema: {type: string, format: binary}}}
    HeadersOfContent:
      description: The headers that a GET would have
      headers:
        ETag: {schema: {type: string}}
        Hub-Object: {description: The control object as JSON, schema: {type: string}}
        Accept-Ranges: {schema: {type: string}}
    Assets:
      description: A page
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Asset"}}}}
      headers: {Link: {$ref: "#/components/headers/Link"}}
    Object:
      description: The object
      headers: {ETag: {$ref: "#/components/headers/ETag"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/StoredObject"}}}
    Replayed:
      description: How many deliveries are queued, and how many endpoints are on again
      content: {application/json: {schema: {$ref: "#/components/schemas/Replayed"}}}
    Record: {description: The record, content: {application/json: {schema: {$ref: "#/components/schemas/Record"}}}}
    Schedule: {description: The schedule, content: {application/json: {schema: {$ref: "#/components/schemas/Schedule"}}}}
    AccessRequest:
      description: The request
      headers: {Hub-Warning: {$ref: "#/components/headers/Warning"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/AccessRequest"}}}
    AccessRequests:
      description: The requests
      content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/AccessRequest"}}}}
    RegistryToken:
      description: A token with the part of the scopes that is allowed
      content: {application/json: {schema: {$ref: "#/components/schemas/RegistryToken"}}}
    RegistryProblem:
      description: A refusal
      content:
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        application/json: {schema: {$ref: "#/components/schemas/Problem"}}
  schemas:
    Problem:
      type: object
      additionalProperties: false
      required: [title, status, code, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        code:
          description: For a 403, the reason of the decision.
          type: string
          enum: [malformed, repeated_member, unauthenticated, invalid_token, denied, unknown_capability, expired, exceeds_capability,
            out_of_scope, quota_exceeded, no_grant, not_found, unknown_owner, method_not_allowed, timeout, conflict, precondition_failed,
            too_large, invalid, rate_limited, internal, upstream_failed, unavailable, overloaded, upstream_timeout, loop_detected,
            range_not_satisfiable, origin_not_allowed, not_yet_valid, outside_token_scope]
        detail: {type: string, minLength: 1}
        pointer: {description: A JSON Pointer to the member at fault, type: string}
        request_access: {description: "In a 403, the URL at which to ask for access", type: string}
        errors:
          description: From `/auth/token`, the same as a container registry's clients read it
          type: array
          items: {type: object, required: [code, message], properties: {code: {type: string}, message: {type: string}}}
    Levels:
      description: Letters out of CRUDX, or a number in which C is 1 and X is 16. The hub writes five characters, as in `CR--X`.
      oneOf: [{type: string}, {type: integer, minimum: 0, maximum: 31}]
    Event: {type: string, enum: [created, read, updated, deleted, executed]}
    Filters:
      description: Each is a scalar. Where the hub shows a delegation as it is in force, a list is values that must all be there.
      type: object
      additionalProperties: {$ref: "#/components/schemas/FlatValue"}
    Control:
      description: A control object. The hub sets the members named here; writers may add flat ones.
      type: object
      additionalProperties: true
      properties:
        id: {type: string}
        author: {type: string}
        updated_by: {type: string}
        created_at: {type: string, format: date-time}
        updated_at: {type: string, format: date-time}
        content_type: {type: string}
        size: {type: integer}
        version: {type: integer}
    Grantee:
      description: A DID, a DID pattern, `*`, `anyone`, `handle:`, `pds:`, `user:`, `group:` or `team:` with a name, or an inline DID document.
      oneOf: [{type: string}, {type: object, additionalProperties: true}]
    Spec:
      type: object
      additionalProperties: false
      required: [did, path]
      properties:
        cap_id: {type: string, format: uuid}
        did: {$ref: "#/components/schemas/Grantee"}
        path: {type: string}
        base: {type: string}
        allow: {$ref: "#/components/schemas/Levels"}
        deny: {$ref: "#/components/schemas/Levels"}
        object_filters: {$ref: "#/components/schemas/Filters"}
        argument_filters: {$ref: "#/components/schemas/Filters"}
        ext: {$ref: "#/components/schemas/Ext"}
        not_before: {description: Until then the spec does nothing., type: string, format: date-time}
        expires_at: {type: string, format: date-time}
        delegable: {type: boolean}
        parent: {type: string, format: uuid}
        label: {description: "What the spec is for, for people. It decides nothing.", type: string, maxLength: 200}
        created_at: {type: string, format: date-time, readOnly: true}
        issuer: {type: string, readOnly: true}
        issuer_key: {description: The key that made a delegation. A deny of that key covers it., type: string}
        source: {type: string, readOnly: true}
        within: {description: "In `access/what`, further patterns that a path must match.", type: array, items: {type: string}, readOnly: true}
        unreadable: {description: Why the stored spec cannot be read. The other members are what it counts as., type: string, readOnly: true}
    Ext:
      type: object
      additionalProperties: true
      properties:
        min_size: {type: integer, minimum: 0}
        max_size: {type: integer, minimum: 0}
        callbacks: {type: array, maxItems: 16, items: {$ref: "#/components/schemas/Callback"}}
    Subject:
      description: Someone to ask about. An empty object is anonymous.
      type: object
      additionalProperties: false
      properties: {did: {type: string}, handle: {type: string}, user: {type: string}, groups: {type: array, items: {type: string}}}
    Envelope:
      description: Every other member is an argument.
      type: object
      additionalProperties: true
      required: [path]
      properties:
        capability: {type: string}
        operation: {description: "One letter of CRUDX, or its name", type: string}
        action: {type: string}
        path: {type: string}
        data: {$ref: "#/components/schemas/JSONValue"}
        object: {$ref: "#/components/schemas/Control"}
        subject: {$ref: "#/components/schemas/Subject"}
    Reason:
      type: string
      enum: [owner, granted, denied, unknown_capability, expired, exceeds_capability, out_of_scope, quota_exceeded, no_grant, not_yet_valid,
        outside_token_scope]
    Decision:
      type: object
      additionalProperties: false
      required: [allowed, reason]
      properties:
        allowed: {type: boolean}
        reason: {$ref: "#/components/schemas/Reason"}
        cap_id: {type: string, format: uuid}
        omit: {type: array, items: {type: string}}
        locked: {description: "The fields that the operation may not set, change or remove", type: array, items: {type: string}}
        explanation: {type: string}
        trace_omitted: {description: How many near specs the trace leaves out, type: integer}
        trace: {description: "The near specs, nearest first", type: array, items: {$ref: "#/components/schemas/TraceStep"}}
    Plan:
      type: object
      additionalProperties: false
      required: [kind]
      properties: {kind: {type: string, enum: [all, none, conditional]}, condition: {$ref: "#/components/schemas/Condition"}}
    Condition:
      description: A test of a resource below the folder. It is true or false, also for a missing key. Refuse an `op` that you do not know.
      type: object
      additionalProperties: false
      required: [op]
      properties:
        op: {type: string, enum: [and, or, not, path_equals, path_below, path_matches, key_equals, key_resembles]}
        operands: {description: "Two or more for `and` and `or`, and one for `not`", type: array, items: {$ref: "#/components/schemas/Condition"}}
        path: {description: For `path_equals` and `path_below`, type: string}
        regex: {description: For `path_matches`. It is anchored at both ends., type: string}
        prefix: {description: What every path that matches `regex` starts with, type: string}
        key: {description: For `key_equals` and `key_resembles`, type: string}
        value: {$ref: "#/components/schemas/JSONValue"}
    Asset:
      type: object
      additionalProperties: false
      required: [path, object]
      properties: {path: {type: string}, object: {$ref: "#/components/schemas/Control"}, data: {$ref: "#/components/schemas/JSONValue"}}
      description: "`data` is the content of a JSON asset that an envelope read, or an extension's answer."
    Keys: {description: Each is a scalar or a list of scalars., type: object, additionalProperties: {$ref: "#/components/schemas/FlatValue"}}
    StoredObject:
      type: object
      additionalProperties: false
      required: [path, object]
      properties: {path: {type: string}, object: {$ref: "#/components/schemas/Keys"}}
    Notification:
      type: object
      additionalProperties: false
      required: [type, timestamp, data]
      properties:
        type: {type: string, example: asset.created}
        timestamp: {type: string, format: date-time}
        data:
          type: object
          additionalProperties: false
          required: [owner, path, cap_id, actor, object]
          properties:
            owner: {type: string}
            path: {type: string}
            cap_id: {type: string, format: uuid}
            actor: {type: string}
            object: {$ref: "#/components/schemas/Control"}
    Delivery:
      type: object
      additionalProperties: false
      required: [id, cap_id, target, event, path, occurred_at, status, attempts]
      properties:
        id: {type: string, format: uuid}
        cap_id: {type: string, format: uuid}
        target: {description: "The callback's URI or DID, or `pull`", type: string}
        event: {$ref: "#/components/schemas/Event"}
        path: {type: string}
        occurred_at: {type: string, format: date-time}
        status: {$ref: "#/components/schemas/DeliveryStatus"}
        next_attempt_at: {type: string, format: date-time}
        waiting_for:
          description: Why a pending delivery waits
          type: string
          enum: [answer, retry, retry_after, recovery, endpoint, worker, pull, ack]
        paused_by: {description: The answer or the error that paused its endpoint, type: string}
        attempts: {type: array, items: {$ref: "#/components/schemas/Attempt"}}
    Record:
      description: A crew, barred or captain record. Other members are kept, even those that another kind of record reads.
      type: object
      additionalProperties: true
      anyOf: [{$ref: "#/components/schemas/CrewRecord"}, {$ref: "#/components/schemas/BarredRecord"}, {$ref: "#/components/schemas/CaptainRecord"}]
    AccessRequest:
      type: object
      additionalProperties: false
      required: [id, status, requester, spec, created_at, pending_until]
      properties:
        id: {type: string, format: uuid}
        status: {$ref: "#/components/schemas/RequestStatus"}
        requester: {type: string}
        name: {description: What the requester claims to be called. Nobody has checked it., type: string}
        spec: {$ref: "#/components/schemas/Spec"}
        message: {type: string}
        warnings: {description: What an approver should know, type: array, items: {type: string}}
        created_at: {type: string, format: date-time}
        pending_until: {type: string, format: date-time}
        decided_at: {type: string, format: date-time}
        decided_by: {type: string}
        reason: {type: string}
        cap_id: {type: string, format: uuid}
        team: {description: The team that the requester was added to in place of a spec, type: string}
    AuditEntry:
      type: object
      additionalProperties: false
      required: [seq, at, kind]
      properties:
        seq: {type: integer}
        at: {type: string, format: date-time}
        kind:
          type: string
          enum: [spec.created, spec.updated, spec.deleted, request.created, request.approved, request.rejected, decision.refused,
            decision.allowed, decision.checked, decision.dropped, member.created, member.updated, member.deleted,
            name.created, name.updated, name.deleted, archive.loaded]
        actor: {type: string}
        subject: {type: string}
        handle: {type: string}
        operation: {type: string}
        path: {type: string}
        reason: {$ref: "#/components/schemas/Reason"}
        cap_id: {type: string, format: uuid}
        request_id: {type: string, format: uuid}
        before: {$ref: "#/components/schemas/Spec"}
        after: {$ref: "#/components/schemas/Spec"}
        team: {description: The team whose member the subject is or was, type: string}
        expires_at: {description: When its place there ends, type: string, format: date-time}
        name: {description: "The name that the subject was given, or has lost", type: string}
        count: {description: How many decisions were not recorded, type: integer}
    Holder:
      type: object
      additionalProperties: false
      required: [did, reason]
      properties:
        did: {$ref: "#/components/schemas/Grantee"}
        reason: {type: string, enum: [owner, granted]}
        cap_id: {type: string, format: uuid}
        omit: {type: array, items: {type: string}}
        arguments: {$ref: "#/components/schemas/Filters"}
        locked: {description: "The fields that the operation may not set, change or remove", type: array, items: {type: string}}
        object: {$ref: "#/components/schemas/Filters"}
        expires_at: {type: string, format: date-time}
        min_size: {type: integer}
        max_size: {type: integer}
        except:
          description: The denies that may still apply, to some members or with other arguments or another object
          type: array
          items: {$ref: "#/components/schemas/HolderException"}
    Evaluation:
      type: object
      additionalProperties: false
      required: [decision]
      properties:
        decision: {type: boolean}
        context:
          type: object
          additionalProperties: false
          properties:
            reason: {$ref: "#/components/schemas/Reason"}
            cap_id: {type: string, format: uuid}
            omit: {type: array, items: {type: string}}
            locked: {description: "The fields that the operation may not set, change or remove", type: array, items: {type: string}}
            error: {type: object, required: [status, message], properties: {status: {type: integer}, message: {type: string}}}
    Scalar: {description: "A string, a number, a boolean or null", anyOf: [{type: string, nullable: true}, {type: number}, {type: boolean}]}
    FlatValue: {anyOf: [{type: string, nullable: true}, {type: number}, {type: boolean}, {type: array, items: {$ref: "#/components/schemas/Scalar"}}]}
    JSONValue:
      description: Any JSON value
      anyOf:
        - {type: string, nullable: true}
        - {type: number}
        - {type: boolean}
        - type: array
          items:
            anyOf:
              - {type: string, nullable: true}
              - {type: number}
              - {type: boolean}
              - {type: array, items: {}}
              - {type: object, additionalProperties: true}
        - {type: object, additionalProperties: true}
    CrewRecord:
      type: object
      additionalProperties: true
      properties:
        hold: {type: string}
        member: {type: string, nullable: true}
        memberPattern: {description: "`*`, a handle glob, or `pds:` and a URL", type: string, nullable: true}
        expiresAt: {type: string}
        $type: {type: string, enum: [io.atcr.hold.crew]}
        role: {$ref: "#/components/schemas/JSONValue"}
        permissions: {type: array, items: {type: string, enum: ["blob:read", "blob:write", "crew:admin"]}}
      description: "`role` is `read`, `write`, `admin` or `owner`. Where there are permissions it is only a label, of any type."
    BarredRecord:
      type: object
      additionalProperties: true
      properties:
        hold: {type: string}
        member: {type: string, nullable: true}
        memberPattern: {description: "`*`, a handle glob, or `pds:` and a URL", type: string, nullable: true}
        expiresAt: {type: string}
        $type: {type: string, enum: [io.atcr.hold.crew.barred]}
        reason: {type: string, maxLength: 300}
    CaptainRecord:
      type: object
      additionalProperties: true
      properties:
        $type: {type: string, enum: [io.atcr.hold.captain]}
        hold: {type: string}
        expiresAt: {type: string}
        public: {type: boolean}
        allowAllCrew: {type: boolean}
    DIDDocument:
      type: object
      required: [id, verificationMethod, authentication, service]
      properties:
        "@context": {type: array, items: {type: string}}
        id: {type: string}
        verificationMethod:
          type: array
          items:
            type: object
            required: [id, type, controller, publicKeyMultibase]
            properties: {id: {type: string}, type: {type: string}, controller: {type: string}, publicKeyMultibase: {type: string}}
        authentication: {type: array, items: {type: string}}
        service:
          type: array
          items:
            type: object
            required: [id, type, serviceEndpoint]
            properties: {id: {type: string}, type: {type: string}, serviceEndpoint: {type: string}}
    AuthZENMetadata:
      type: object
      required: [policy_decision_point, access_evaluation_endpoint]
      properties:
        policy_decision_point: {type: string}
        access_evaluation_endpoint: {type: string}
        access_evaluations_endpoint: {type: string}
        search_subject_endpoint: {type: string}
        search_resource_endpoint: {type: string}
        search_action_endpoint: {type: string}
    AuthZENEntity:
      description: A subject or a resource. A search leaves out the `id` of the one that it is for.
      type: object
      additionalProperties: true
      properties: {type: {type: string}, id: {type: string}, properties: {type: object, additionalProperties: true}}
    AuthZENAction:
      type: object
      additionalProperties: true
      properties: {name: {type: string}, properties: {type: object, additionalProperties: true}}
    EvaluationRequest:
      description: As the AuthZEN Authorization API 1.0 has it
      type: object
      additionalProperties: true
      properties:
        subject: {$ref: "#/components/schemas/AuthZENEntity"}
        action: {$ref: "#/components/schemas/AuthZENAction"}
        resource: {$ref: "#/components/schemas/AuthZENEntity"}
        context: {type: object, additionalProperties: true}
    EvaluationsRequest:
      description: The members beside `evaluations` are the defaults of each.
      type: object
      additionalProperties: true
      properties:
        subject: {$ref: "#/components/schemas/AuthZENEntity"}
        action: {$ref: "#/components/schemas/AuthZENAction"}
        resource: {$ref: "#/components/schemas/AuthZENEntity"}
        context: {type: object, additionalProperties: true}
        evaluations: {type: array, items: {$ref: "#/components/schemas/EvaluationRequest"}}
        options:
          type: object
          additionalProperties: true
          properties: {evaluations_semantic: {description: "`execute_all`, `deny_on_first_deny` or `permit_on_first_permit`", type: string}}
    SearchRequest:
      type: object
      additionalProperties: true
      properties:
        subject: {$ref: "#/components/schemas/AuthZENEntity"}
        action: {$ref: "#/components/schemas/AuthZENAction"}
        resource: {$ref: "#/components/schemas/AuthZENEntity"}
        context: {type: object, additionalProperties: true}
        page: {type: object, additionalProperties: true, properties: {token: {type: string}, limit: {type: integer}}}
    Callback:
      type: object
      additionalProperties: false
      properties:
        events: {oneOf: [{type: array, items: {$ref: "#/components/schemas/Event"}}, {$ref: "#/components/schemas/Levels"}]}
        event: {$ref: "#/components/schemas/Event"}
        uri: {type: string}
        did: {type: string}
        pull: {description: In place of `uri` or `did`. The grantee fetches the notifications itself., type: boolean}
        headers: {type: object, additionalProperties: {oneOf: [{type: string}, {type: number}]}}
    TraceStep:
      type: object
      additionalProperties: false
      required: [cap_id, did, path, effect, levels, detail]
      properties:
        cap_id: {type: string, format: uuid}
        did: {$ref: "#/components/schemas/Grantee"}
        path: {type: string}
        effect: {type: string, enum: [allow, deny]}
        levels: {type: string}
        failed:
          description: The first test that the spec failed. Without it, the spec applies.
          type: string
          enum: [grantee, path, expiry, operation, argument_filters, object_filters, parent, capability, issuer, handle, not_before]
        detail: {type: string}
    Attempt:
      type: object
      additionalProperties: false
      required: [at, duration_ms]
      properties:
        at: {type: string, format: date-time}
        status: {type: integer}
        duration_ms: {type: integer}
        reply: {type: string}
        error: {type: string}
    HolderException:
      type: object
      additionalProperties: false
      required: [did, cap_id]
      properties:
        did: {$ref: "#/components/schemas/Grantee"}
        cap_id: {type: string, format: uuid}
        object_filters: {$ref: "#/components/schemas/Filters"}
        argument_filters: {$ref: "#/components/schemas/Filters"}
        field: {description: The deny is of this field only, type: string}
        issuer: {description: "The deny is about this one, who delegated the spec", type: string}
    DeliveryStatus: {type: string, enum: [pending, delivered, failed, cancelled]}
    RequestStatus: {type: string, enum: [pending, approved, rejected, expired]}
    Secret: {type: object, additionalProperties: false, required: [secret], properties: {secret: {type: string, pattern: ^whsec_}}}
    Pulled:
      type: object
      additionalProperties: false
      required: [id, notification]
      properties: {id: {type: string, format: uuid}, notification: {$ref: "#/components/schemas/Notification"}}
    Replayed:
      type: object
      additionalProperties: false
      required: [replayed, reopened]
      properties: {replayed: {type: integer}, reopened: {type: integer}}
    ListedRecord:
      type: object
      additionalProperties: false
      required: [rkey, synced, value]
      properties: {rkey: {type: string}, synced: {type: boolean}, value: {$ref: "#/components/schemas/Record"}}
    Synced:
      type: object
      additionalProperties: false
      required: [added, updated, removed, unchanged, remarks]
      properties:
        added: {type: integer}
        updated: {type: integer}
        removed: {type: integer}
        unchanged: {type: integer}
        remarks:
          type: array
          items:
            type: object
            required: [kind, rkey, detail]
            properties: {kind: {type: string}, rkey: {description: Empty in a remark about the whole sync, type: string}, detail: {type: string}}
    Schedule:
      type: object
      additionalProperties: false
      properties:
        every: {type: string}
        from: {description: "The DID whose repository is read, in place of the owner's.", type: string}
        last_at: {type: string, format: date-time}
        last_error: {type: string}
    Team:
      type: object
      additionalProperties: false
      required: [name, members]
      properties:
        name: {type: string}
        members: {description: How many current members it has, type: integer}
        expired: {description: How many places in it have expired, type: integer}
    Membership:
      type: object
      additionalProperties: false
      required: [team, member]
      properties:
        team: {type: string}
        member: {type: string}
        expires_at: {type: string, format: date-time}
        expired: {type: boolean}
        source: {description: The rules file that lists the member, type: string}
    Name:
      description: "Show a name beside its DID, and never instead of it."
      type: object
      additionalProperties: false
      required: [did, name]
      properties: {did: {type: string}, name: {type: string}}
    ApprovedTeam:
      description: Add the requester to this team, and make no spec. It needs C on `.hub/teams/{team}`. The place ends when the spec would have.
      type: string
    Rules:
      type: object
      additionalProperties: false
      required: [specs, teams]
      properties:
        specs: {type: array, items: {$ref: "#/components/schemas/Spec"}}
        teams:
          description: The members of each team
          type: object
          additionalProperties:
            type: array
            items:
              oneOf:
                - {type: string}
                - type: object
                  additionalProperties: false
                  required: [member]
                  properties: {member: {type: string}, expires_at: {type: string, format: date-time}}
    Source:
      type: object
      additionalProperties: false
      required: [name, specs]
      properties: {name: {type: string}, specs: {type: integer}, members: {description: How many members of teams it lists, type: integer}}
    Difference:
      type: object
      additionalProperties: false
      required: [added, removed, unchanged]
      properties:
        added: {type: array, items: {$ref: "#/components/schemas/Spec"}}
        removed: {type: array, items: {$ref: "#/components/schemas/Spec"}}
        unchanged: {type: integer}
        notes: {description: The edits that end a subscription or delegations, type: array, items: {type: string}}
        members:
          description: The same for the members of teams, if the source has or had any
          type: object
          additionalProperties: false
          required: [added, removed, unchanged]
          properties:
            added: {type: array, items: {$ref: "#/components/schemas/Membership"}}
            removed: {type: array, items: {$ref: "#/components/schemas/Membership"}}
            unchanged: {type: integer}
    SearchResults:
      type: object
      additionalProperties: false
      required: [page, context, results]
      properties:
        page: {type: object, required: [next_token, count], properties: {next_token: {type: string}, count: {type: integer}}}
        context:
          description: "`complete` is false where more may be allowed than can be listed, and `reason` says why."
          type: object
          required: [complete]
          properties: {complete: {type: boolean}, reason: {type: string}, unlisted: {type: array, items: {type: string}}}
        results: {type: array, items: {type: object, properties: {type: {type: string}, id: {type: string}, name: {type: string}}}}
    RegistryToken:
      type: object
      additionalProperties: false
      required: [token, access_token, scope, expires_in, issued_at]
      properties:
        token: {type: string}
        access_token: {type: string}
        scope: {type: string}
        expires_in: {type: integer}
        issued_at: {type: string, format: date-time}
