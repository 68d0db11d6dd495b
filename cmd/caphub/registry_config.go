package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/caphub/caphub/internal/registry"
)

func (a *app) registryConfigCommand() *cobra.Command {
	var file string
	cmd := command("registry-config", `Print the block for a registry's configuration

It saves the certificate that the block names, or several while keys are rotated.
Copy that file to the registry's machine if it runs elsewhere.`, func(ctx context.Context, _ []string) error {
		certificate, header, err := fetchCertificate(ctx, a.hubURL())
		if err != nil {
			return err
		}
		if file, err = filepath.Abs(file); err != nil {
			return err
		}
		if err := os.WriteFile(file, certificate, 0o644); err != nil {
			return err
		}
		issuer := header.Get("Registry-Issuer")
		block := struct {
			Realm       string `json:"realm"`
			Service     string `json:"service"`
			Issuer      string `json:"issuer"`
			Certificate string `json:"rootcertbundle"`
			Namespace   string `json:"namespace,omitempty"`
		}{Realm: issuer + "/auth/token", Service: header.Get("Registry-Service"), Issuer: issuer, Certificate: file}
		if owner, err := a.ownerDID(); err == nil {
			block.Namespace = registry.Hyphenate(owner)
			note("This owner's repositories are named %s/HOLD/NAME.", block.Namespace)
		}
		return printResult(a, block,
			"auth:",
			"  token:",
			fmt.Sprintf("    realm: %q", block.Realm),
			fmt.Sprintf("    service: %q", block.Service),
			fmt.Sprintf("    issuer: %q", block.Issuer),
			fmt.Sprintf("    rootcertbundle: %q", block.Certificate))
	})
	cmd.Flags().StringVar(&file, "cert", "caphub-registry.pem", "the `file` to save the certificate as")
	return cmd
}

func fetchCertificate(ctx context.Context, hub string) ([]byte, http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, hub+"/auth/cert.pem", nil)
	if err != nil {
		return nil, nil, err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusServiceUnavailable {
		return nil, nil, fmt.Errorf("%s answered %s, and no certificate: try again when it is ready", hub, resp.Status)
	}
	if resp.StatusCode != http.StatusOK || resp.Header.Get("Registry-Issuer") == "" {
		return nil, nil, fmt.Errorf("%s answered %s, and no certificate: check --url", hub, resp.Status)
	}
	certificate, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	return certificate, resp.Header, err
}
