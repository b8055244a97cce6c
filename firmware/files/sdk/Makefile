# Weft for OpenWrt's SDK. Copy this folder to package/weft, then: make package/weft/compile
# The JavaScript is bundled already, so only the C in src is compiled.
include $(TOPDIR)/rules.mk

PKG_NAME:=weft
PKG_VERSION:=@VERSION@
PKG_RELEASE:=@RELEASE@
PKG_LICENSE:=@LICENCE@
PKG_MAINTAINER:=@MAINTAINER@
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

include $(INCLUDE_DIR)/package.mk

WEFT_COMPILED:=@COMPILED@

define Package/weft
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Encrypted, self-healing IPv6 mesh
  DEPENDS:=@@CPUS@ @IPV6 @DEPENDS@
  USERID:=weft:weft
endef

define Package/weft/description
  @DESCRIPTION@
endef

define Package/weft/conffiles
/etc/config/weft
endef

define Build/Compile
	+$(MAKE) $(PKG_JOBS) -C $(PKG_BUILD_DIR) \
		CC="$(TARGET_CC)" CFLAGS="$(TARGET_CFLAGS)" OUT=$(WEFT_COMPILED)
endef

define Package/weft/install
	$(CP) ./files/* $(1)/
	$(INSTALL_DIR) $(1)/usr/@FOLDER@
	@INSTALL@ $(PKG_BUILD_DIR)/$(WEFT_COMPILED) $(1)/usr/@FOLDER@/
endef

define Package/weft/postinst
#!/bin/sh
[ -n "$${IPKG_INSTROOT}" ] || /usr/lib/weft/installed
endef

define Package/weft/postrm
@POSTRM@
endef

$(eval $(call BuildPackage,weft))
