package hub

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/google/uuid"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/crudx"
	"github.com/caphub/caphub/internal/archive"
	"github.com/caphub/caphub/internal/problem"
	"github.com/caphub/caphub/internal/store"
)

// Loaded is what an archive has brought.
type Loaded struct {
	// From is the owner that it was saved from.
	From                            capspec.DID
	SavedAt                         time.Time
	Specs, Members, Assets, Objects int
	// Notes tell of what the owner should look at.
	Notes []string
}

var errNotEmpty = problem.New(problem.Conflict, "an archive is loaded only into an empty tree, and this owner has data "+
	`here, or what deleted data leaves: remove it with "caphub erase", or load under another DID`)

// Load fills the owner's empty tree from an archive, all of it or nothing. It reads nothing
// before it knows that it may. Nobody may be told of the outcome before [Hub.Settle].
func (a *Archives) Load(ctx context.Context, call *Call, from io.Reader) (Loaded, error) {
	h := a.hub
	if err := h.authorizeArchive(ctx, call, crudx.Create); err != nil {
		return Loaded{}, err
	}
	leave, err := a.enter(ctx, call.Owner)
	if err != nil {
		return Loaded{}, err
	}
	defer leave()
	defer h.Rules.Forget(call.Owner)
	l := &loading{
		hub: h, call: call, rules: capspec.NewIndex(call.Owner),
		links: map[uuid.UUID]chainLink{}, delegations: map[uuid.UUID]int{}, absentParents: map[uuid.UUID]bool{},
	}
	err = h.Store.Tree(call.Owner).Load(ctx, func(ctx context.Context, loader *store.Loader) error {
		l.store = loader
		return l.run(ctx, from)
	})
	if errors.Is(err, store.ErrNotEmpty) {
		err = errNotEmpty
	}
	refusal, isRefused := errors.AsType[*problem.Error](err)
	if !isRefused { // Unless it was refused, it may have committed.
		h.Idle.WorkStored()
		return l.Loaded, err
	}
	if IsOverLimit(err) {
		return Loaded{}, errOverLimit("nothing was loaded: %v", refusal)
	}
	return Loaded{}, problem.New(refusal.Code, "nothing was loaded: %v", refusal)
}

// loading is one archive on its way in. Anyone can have made it, so each record is checked
// as input is. But what any version may have stored must pass: see [capspec.ReadStored].
type loading struct {
	Loaded
	hub    *Hub
	call   *Call
	reader *archive.Reader
	store  *store.Loader
	move   move

	// rules has those of the pages so far, for their footprint. specs and members are those of the current page.
	rules   *capspec.Index
	specs   []*capspec.Spec
	members []*capspec.Membership
	// links has every spec so far, and delegations their number below each root.
	links       map[uuid.UUID]chainLink
	delegations map[uuid.UUID]int
	// absentParents are those that have not come before their delegations. Each must be a spent id.
	absentParents map[uuid.UUID]bool
	// These are from the last record of their kind, which the next must follow.
	lastPosition int64
	lastMember   archive.Member
	lastNamed    string
	// names counts those so far.
	names int
	// hasNewOwner says that the team of lastMember has the owner as a member already.
	hasNewOwner bool

	// usage is what the assets and objects take up, and unsent the content that waits for a flush.
	usage, unsent int64
}

// maxCounter bounds versions and positions, which JSON must carry exactly and which go on rising.
const maxCounter = 1 << 52

func checkCounter(pointer string, value, least int64) error {
	if value < least || value > maxCounter {
		return problem.Invalidf(pointer, "%d is not from %d to %d", value, least, int64(maxCounter))
	}
	return nil
}

func (l *loading) run(ctx context.Context, from io.Reader) (err error) {
	if l.reader, err = archive.NewReader(from); err != nil {
		return err
	}
	manifest := l.reader.Manifest
	if err := checkCounter("/revision", manifest.Revision, 0); err != nil {
		return err
	}
	l.From = manifest.Owner
	l.SavedAt = manifest.SavedAt
	l.move = move{
		from: manifest.Owner, to: l.call.Owner,
		teamGives: map[capspec.Team]bool{}, subscribers: map[capspec.Team]bool{},
	}
	if err := l.store.StartRevision(ctx, manifest.Revision); err != nil {
		return err
	}
	loadAsset := func(record *archive.Asset) error { return l.loadAsset(ctx, record) }
	return inOrder(ctx,
		loadAll(l, archive.Specs, l.loadSpec),
		loadAll(l, archive.SpentIDs, l.loadSpentID),
		loadAll(l, archive.Members, l.loadMember),
		loadAll(l, archive.Names, l.loadName),
		loadAll(l, archive.HoldRecords, l.loadHoldRecord),
		loadAll(l, archive.HoldSyncs, l.loadHoldSync),
		loadAll(l, archive.ExtensionSecrets, l.loadExtensionSecret),
		loadAll(l, archive.ClosedEndpoints, l.loadClosedEndpoint),
		loadAll(l, archive.Objects, l.loadObject),
		loadAll(l, archive.Assets, loadAsset),
		l.finish,
	)
}

// loadAll returns the step that loads the records of one kind.
func loadAll[T any](l *loading, kind archive.Kind[T], load func(*T) error) func(context.Context) error {
	return func(ctx context.Context) error {
		return archive.Read(l.reader, kind, load, func() error { return l.flush(ctx) })
	}
}

// flush sends the records so far to the database, if the rules are within their limit.
func (l *loading) flush(ctx context.Context) error {
	if err := l.fileRules(); err != nil {
		return err
	}
	if err := l.checkRecordBytes(); err != nil {
		return err
	}
	err := withCopies(ctx, l.call, l.unsent, func() error { return l.store.Flush(ctx) })
	l.unsent = 0
	if errors.Is(err, store.ErrRepeatedRecord) || errors.Is(err, store.ErrUnstorableRecord) {
		return problem.At("", err)
	}
	return err
}

// checkRecordBytes bounds the records that no quota counts, such as spent ids, by bounding all of them.
// It leaves room for those that are counted, which are longer as JSON.
func (l *loading) checkRecordBytes() error {
	limit := 2*l.hub.OwnerBytes + 4*int64(l.hub.OwnerRules)
	if l.hub.OwnerBytes == 0 || l.reader.RecordBytes() <= limit {
		return nil
	}
	return errOverLimit("the archive's records are over %s, which is twice --owner-bytes and four times "+
		"--owner-rules: ask the hub's operator for more", inMiB(limit))
}

func (l *loading) finish(ctx context.Context) error {
	if err := l.reader.Finish(); err != nil {
		return err
	}
	for id := range l.absentParents {
		return problem.New(problem.Invalid, "the archive has a delegation from the spec %s, but not that spec", id)
	}
	if err := l.move.check(); err != nil {
		return err
	}
	l.Notes = l.move.notes()
	return l.store.Audit(ctx, AuditEntry{
		At: clock(), Kind: "archive.loaded", Actor: l.call.actor(), Subject: string(l.From),
	})
}
