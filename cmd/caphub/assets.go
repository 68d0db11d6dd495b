package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/capspec"
	"github.com/caphub/caphub/client"
	"github.com/caphub/caphub/internal/jsondoc"
)

// assetAction is the work of a command on one asset. args still starts with the asset's path.
type assetAction func(ctx context.Context, hub *client.Client, target client.Target, args []string) error

// assetCommand is like hubCommand for a command whose first argument is an asset's path.
func (a *app) assetCommand(usage, help string, run assetAction) *cobra.Command {
	var f requestFlags
	cmd := a.hubCommand(usage, help, func(ctx context.Context, hub *client.Client, args []string) error {
		path, err := capspec.ParsePath(hub.Owner, args[0])
		if err != nil {
			return err
		}
		target := client.Target{Path: path, Capability: f.capability, Arguments: map[string]string{}}
		for name, value := range f.arguments.All() {
			target.Arguments[name] = value.String()
		}
		return run(ctx, hub, target, args)
	})
	f.bind(cmd.Flags())
	return cmd
}

func (a *app) putCommand() *cobra.Command {
	var object valuesFlag
	var data, contentType string
	var patch bool
	cmd := a.assetCommand("put PATH [FILE]", `Create or replace an asset

The content is --data, FILE, or standard input. A PATH that ends in a slash
creates the asset below it, under a new UUID.`, func(ctx context.Context, hub *client.Client, target client.Target, args []string) (err error) {
		content := client.Content{Bytes: []byte(data), Object: object.Values}
		file := optional(args, 1)
		if data == "" {
			content.Bytes, err = readInput(file)
		} else if file != "" {
			err = errors.New("give the content as --data or as FILE, not both")
		}
		if err != nil {
			return err
		}
		content.Type = cmp.Or(contentType, mime.TypeByExtension(filepath.Ext(file)), sniffType(content.Bytes))
		write := hub.Put
		if patch {
			write = hub.Patch
		} else if strings.HasSuffix(args[0], "/") {
			write = hub.Add
		}
		result, err := write(ctx, target, content)
		if err != nil {
			return err
		}
		return printResult(a, result, fmt.Sprintf("stored %s, version %s", result.Path, result.Object.Get("version")))
	})
	cmd.Flags().StringVarP(&data, "data", "d", "", "the `content`")
	markFreeText(cmd.Flags(), "data")
	cmd.Flags().StringVar(&contentType, "type", "", "the media `type` (default: from the file's name or the content)")
	cmd.Flags().BoolVar(&patch, "patch", false, "apply the content as a JSON Merge Patch")
	cmd.Flags().Var(&object, "object", "a key for the control object: "+valuesHelp)
	return cmd
}

func sniffType(content []byte) string {
	if jsondoc.CheckSyntax(content) == nil {
		return "application/json"
	}
	return http.DetectContentType(content)
}

func (a *app) getCommand() *cobra.Command {
	return a.assetCommand("get PATH", `Print an asset, or list those below a PATH that ends in a slash

With --json it prints the control object too.`, func(ctx context.Context, hub *client.Client, target client.Target, args []string) error {
		isTopFolder := slices.Contains([]string{"collections", "stores", "extensions"}, target.Path.String())
		if isTopFolder || strings.HasSuffix(args[0], "/") {
			return a.printAssets(hub.List(ctx, target), "Nothing there that the caller may read.")
		}
		content, err := hub.Get(ctx, target)
		if err != nil {
			return err
		}
		if a.json {
			return printAssetJSON(target.Path, content)
		}
		return printContent(content.Bytes)
	})
}

func printAssetJSON(path capspec.Path, content client.Content) error {
	out := struct {
		client.Result
		Base64 []byte `json:"data_base64,omitempty"`
	}{Result: client.Result{Path: path, Object: content.Object}}
	if data, err := jsondoc.Read(content.Bytes); err == nil {
		out.Data = []byte(data)
	} else {
		out.Base64 = content.Bytes
	}
	return printJSON(out)
}

func (a *app) deleteCommand() *cobra.Command {
	run := func(ctx context.Context, hub *client.Client, target client.Target, _ []string) error {
		if err := hub.Delete(ctx, target); err != nil {
			return err
		}
		return printResult(a, map[string]capspec.Path{"deleted": target.Path}, "deleted "+target.Path.String())
	}
	return a.assetCommand("delete PATH", "Delete an asset", run)
}
