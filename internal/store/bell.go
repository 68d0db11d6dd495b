package store

import (
	"context"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
)

// bellDriver has River hear of new jobs from this process instead of through
// LISTEN and NOTIFY. NOTIFY would put every commit under one cluster-wide lock,
// and LISTEN does not work behind a transaction pooler. Jobs that another node
// left behind are found by polling.
type bellDriver struct {
	*riverpgxv5.Driver
	bell bell
}

func (bellDriver) SupportsListener() bool     { return true }
func (bellDriver) SupportsListenNotify() bool { return false }

func (d bellDriver) GetListener(*riverdriver.GetListenenerParams) riverdriver.Listener { return d.bell }

// bell is a [riverdriver.Listener] with no connection behind it.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func (b bell) WaitForNotification(ctx context.Context) (*riverdriver.Notification, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-b:
		return &riverdriver.Notification{Topic: "river_insert", Payload: `{"queue":"` + river.QueueDefault + `"}`}, nil
	}
}

func (bell) Close(context.Context) error            { return nil }
func (bell) Connect(context.Context) error          { return nil }
func (bell) Listen(context.Context, string) error   { return nil }
func (bell) Unlisten(context.Context, string) error { return nil }
func (bell) Ping(context.Context) error             { return nil }
func (bell) Schema() string                         { return "" }
func (bell) SetAfterConnectExec(string)             {}
